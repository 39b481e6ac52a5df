"""Regimes over time: shading, labels and probabilities. A regime looks the same in every plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._inputs.design import Design
from .canvas import Canvas, choose_sequence, edges, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# They differ in lightness as well as hue, for greyscale and for colour blindness.
_COLOURS = "#A3CFEC", "#C44E00", "#3FAF8A", "#F7EB6B", "#5E3C99", "#E394BE", "#0072B2", "#999999"
_HATCHES = "", "", "///", "---", "", "...", "xxx", "\\\\\\"
_STRIP = 0.08  # of the axes' height
LINES = "-", "--", ":", "-."


def _look(regime: int, k: int, opacity: float = 1) -> dict[str, Any]:
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba

    if k > len(_COLOURS):
        return {
            "facecolor": to_rgba(colormaps["viridis"](regime / (k - 1)), opacity),
            "linewidth": 0,
        }
    hatch = {"hatch": _HATCHES[regime] or None, "edgecolor": (0.4, 0.4, 0.4, 0.7 * opacity)}
    return {"facecolor": to_rgba(_COLOURS[regime], opacity), "linewidth": 0, **hatch}


def regime_keys(regimes: Sequence[Any]) -> list[tuple[Any, str]]:
    """The regimes' entries in a legend."""
    from matplotlib.patches import Patch

    return [(Patch(**_look(i, len(regimes))), str(name)) for i, name in enumerate(regimes)]


def _spans(axes: Axes, x: Array, rows: Array, low: float, high: float, **style: Any) -> None:
    if rows.any():
        bounds = np.repeat(edges(x), 2)[1:-1]
        axes.fill_between(
            bounds, low, high, np.repeat(rows, 2), transform=axes.get_xaxis_transform(), **style
        )


def _strip(axes: Axes, x: Array, codes: Array, k: int, low: float, name: str) -> None:
    """Labels, at a height for each regime. Their outline keeps single rows visible."""
    kinds = np.unique(np.minimum(codes[codes > 0], k + 1))
    for kind in kinds:
        colour = _look(kind - 1, k)["facecolor"] if kind <= k else (0.6, 0.6, 0.6)
        bottom = low + 0.5 * _STRIP * (kind - 1) / max(k - 1, kinds[-1] - 1, 1)
        outline = np.multiply(colour[:3], 0.7)
        style = {"facecolor": colour, "edgecolor": outline, "linewidth": 0.6, "gid": name}
        _spans(axes, x, np.minimum(codes, k + 1) == kind, bottom, bottom + 0.4 * _STRIP, **style)


def _strip_key(canvas: Canvas, text: str) -> tuple[Any, str]:
    from matplotlib.lines import Line2D

    return Line2D([], [], color=canvas.ink, marker="|", markersize=6, linestyle=""), text


def stack(
    canvas: Canvas, axes: Axes, x: Array, probabilities: Array, ylabel: str, title: str = ""
) -> None:
    """Probabilities, with the rarest regime at the bottom, where it can be read off the axis."""
    steps, bottom = np.vstack([probabilities, probabilities[-1]]), 0
    for i in np.argsort(probabilities.sum(axis=0), kind="stable"):
        axes.fill_between(
            edges(x),
            bottom,
            bottom := bottom + steps[:, i],
            step="post",
            **_look(i, steps.shape[1]),
        )
    axes.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    canvas.dress(axes, title, ylabel)


def plot_regimes(
    canvas: Canvas,
    design: Design,
    probabilities: Array,
    kind: str,
    sequence: Any,
    series: list[int],
    truth: Array | None,
) -> Any:
    """The series with regimes shaded and labels marked, above the probabilities."""
    line, names, k = design.timeline, design.data.names, probabilities.shape[1]
    number, title = choose_sequence(line.keys, np.flatnonzero(line.lengths), sequence)
    own = slice(*line.offsets[number : number + 2])
    rows, x, probabilities = design.rows[own], positions(line.times[own]), probabilities[own]
    (tops, bottom), keys = canvas.panels(len(series)), regime_keys(names.regimes)
    codes, shared = design.data.label_codes[rows], len(set(tops)) < len(tops)
    for place, (axes, i) in enumerate(zip(tops, series)):
        style: dict[str, Any] = {
            "linewidth": 0.9 if len(x) < 2000 else 0.3,
            "linestyle": LINES[place * shared % 4],
        }
        (drawn,) = axes.plot(x, design.data.values[rows, i], color=canvas.ink, **style)
        keys += [(drawn, names.series[i])] * shared
        if shared and place:
            continue
        below, above = codes.any() and axes is tops[-1], truth is not None and axes is tops[0]
        for regime in range(k):
            span = 1.2 * _STRIP * below, 1 - 1.2 * _STRIP * above
            _spans(axes, x, probabilities.argmax(axis=1) == regime, *span, **_look(regime, k, 0.45))
        axes.margins(y=0.17 if below or above else 0.05)
        canvas.dress(axes, title * (place == 0), "" if shared else names.series[i])
    if codes.any():
        _strip(tops[-1], x, codes, k, 0.008, "labels")
        keys.append(_strip_key(canvas, "labels, below"))
    if truth is not None:
        _strip(tops[0], x, truth[rows], k, 1 - _STRIP, "truth")
        keys.append(_strip_key(canvas, "truth, above"))
    if bottom is not None:
        stack(canvas, bottom, x, probabilities, f"{kind.capitalize()} probability")
    return canvas.finish(line.times, keys)


def plot_nowcasts(
    canvas: Canvas, nowcasts: pd.DataFrame, codes: Array | None, sequence: Any
) -> Any:
    """A backtest's probabilities, under the labels that came later."""
    index, k = nowcasts.index, nowcasts.shape[1]
    owners, keys = (
        pd.factorize(index.get_level_values(0))
        if index.nlevels > 1
        else (np.zeros(len(index)), None)
    )
    keys = None if keys is None else keys.rename(index.names[0])
    number, title = choose_sequence(keys, np.unique(owners), sequence)
    own, (_, axes), entries = owners == number, canvas.panels(0), regime_keys(nowcasts.columns)
    assert axes is not None
    x = positions(times := index.get_level_values(-1)[own])
    stack(canvas, axes, x, nowcasts.to_numpy()[own], "Nowcast probability", title)
    if codes is not None and codes[own].any():
        axes.set_ylim(0, 1 / (1 - 1.3 * _STRIP))
        _strip(axes, x, codes[own], k, 1 - _STRIP, "labels")
        entries.append(_strip_key(canvas, "labels, above"))
    return canvas.finish(times, entries)
