"""Regimes over time: shading, labels and probabilities. A regime looks the same in every plot."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._inputs.design import Design
from .canvas import LONG_SERIES, Canvas
from .time_axis import choose_sequence, coordinates_on, row_edges

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The colours differ in lightness as well as hue, for greyscale and for colour blindness.
_COLOURS = "#A3CFEC", "#C44E00", "#3FAF8A", "#F7EB6B", "#5E3C99", "#E394BE", "#0072B2", "#999999"
_HATCHES = None, None, "///", "---", None, "...", "xxx", "\\\\\\"
_AMBIGUOUS_LABEL_COLOUR = 0.6, 0.6, 0.6  # for a set of regimes or soft weights
_SHADING_OPACITY = 0.45
_STRIP_HEIGHT = 0.08  # of the strip that marks labels, as a fraction of the axes' height


def _regime_style(regime: int, n_regimes: int, opacity: float = 1) -> dict[str, Any]:
    """Return matplotlib's arguments for filling an area in the colour and hatch of a regime."""
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba

    if n_regimes > len(_COLOURS):
        colour = colormaps["viridis"](regime / (n_regimes - 1))
        return {"facecolor": to_rgba(colour, opacity), "linewidth": 0}
    hatch = {"hatch": _HATCHES[regime], "edgecolor": (0.4, 0.4, 0.4, 0.7 * opacity)}
    return {"facecolor": to_rgba(_COLOURS[regime], opacity), "linewidth": 0, **hatch}


def regime_colour(regime: int, n_regimes: int) -> tuple[float, ...]:
    """Return a regime's colour, as red, green, blue and opacity."""
    return _regime_style(regime, n_regimes)["facecolor"]


def add_regimes_to_legend(canvas: Canvas, regimes: Sequence[Hashable]) -> None:
    """Add a patch for each regime to the legend."""
    from matplotlib.patches import Patch

    for regime, name in enumerate(regimes):
        canvas.legend_entries.append((Patch(**_regime_style(regime, len(regimes))), str(name)))


def _shade_rows(
    axes: Axes, x: Array, is_shaded: Array, bottom: float, top: float, **style: Any
) -> None:
    """Shade the rows in a mask, between two heights that are fractions of the axes' height."""
    if is_shaded.any():
        edges = np.repeat(row_edges(x), 2)[1:-1]  # the left and right edge of each row
        where = np.repeat(is_shaded, 2)
        axes.fill_between(edges, bottom, top, where, transform=axes.get_xaxis_transform(), **style)


def _mark_labels(
    canvas: Canvas, axes: Axes, x: Array, codes: Array, n_regimes: int, name: str, side: str
) -> None:
    """Mark labels in a strip along the side "above" or "below", each regime at its own height.

    ``codes`` are label codes: 0 is no label, 1 to K a regime, and any higher a set or soft
    weights. ``name`` is what the legend calls the marks.
    """
    from matplotlib.lines import Line2D

    strip_bottom = 1 - _STRIP_HEIGHT if side == "above" else 0.008
    tiers = np.minimum(codes, n_regimes + 1).astype(int) - 1  # the ambiguous labels share tier K
    top_tier = max(n_regimes - 1, tiers.max(), 1)
    for tier in np.unique(tiers[codes > 0]):
        colour: tuple[float, ...] = _AMBIGUOUS_LABEL_COLOUR
        if tier < n_regimes:
            colour = regime_colour(tier, n_regimes)[:3]
        outline = np.multiply(colour[:3], 0.7)  # darker, it keeps a single row visible
        style = {"facecolor": colour, "edgecolor": outline, "linewidth": 0.6, "gid": name}
        bottom = strip_bottom + 0.5 * _STRIP_HEIGHT * tier / top_tier
        _shade_rows(axes, x, tiers == tier, bottom, bottom + 0.4 * _STRIP_HEIGHT, **style)
    tick = Line2D([], [], color=canvas.foreground, marker="|", markersize=6, linestyle="")
    canvas.legend_entries.append((tick, f"{name}, {side}"))


def stack_probabilities(
    canvas: Canvas, x: Array, probabilities: Array, ylabel: str, title: str = ""
) -> None:
    """Stack regime probabilities, shape (n_rows, n_regimes), if the canvas has axes for them.

    The rarest regime goes at the bottom, where its probability can be read off the axis.
    """
    axes = canvas.probability_axes
    if axes is None:
        return
    heights = np.vstack([probabilities, probabilities[-1]])  # a value at each of the row edges
    bottom = np.zeros(len(heights))
    for regime in np.argsort(probabilities.sum(axis=0), kind="stable"):
        top = bottom + heights[:, regime]
        style = _regime_style(regime, probabilities.shape[1])
        axes.fill_between(row_edges(x), bottom, top, step="post", **style)
        bottom = top
    axes.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    canvas.format_axes(axes, title, ylabel)


def plot_regimes(
    canvas: Canvas,
    design: Design,
    probabilities: Array,
    kind: str,
    sequence: Hashable | None,
    series: list[int],
    truth: Array | None,
    use_labels: bool = True,
) -> Figure:
    """Plot the series, shaded by their most probable regime, above the regime probabilities.

    Parameters
    ----------
    canvas : Canvas
    design : Design
    probabilities : ndarray of shape (n_modelled_rows, n_regimes)
    kind : {"predicted", "filtered", "smoothed"}
        Which probabilities they are.
    sequence : hashable or None
        The key of a panel's sequence.
    series : list of int
        The positions of the series to plot.
    truth : ndarray of shape (n_rows,) or None
        The codes of labels that the fit did not see, to mark along the top.
    use_labels : bool
        Whether the probabilities used the labels. If not, the plot says so.
    """
    design.require_modelled_rows("plot of the regimes")
    timeline = design.timeline
    names = design.dataset.names
    n_regimes = probabilities.shape[1]
    position, title = choose_sequence(timeline.keys, np.flatnonzero(timeline.lengths), sequence)
    in_sequence = slice(timeline.offsets[position], timeline.offsets[position + 1])
    rows = design.modelled_rows[in_sequence]
    probabilities = probabilities[in_sequence]
    codes = design.dataset.label_codes[rows]

    canvas.make_panels(len(series))
    x = coordinates_on(canvas.axes[0], timeline.times[in_sequence])
    add_regimes_to_legend(canvas, names.regimes)
    linewidth = 0.9 if len(x) < LONG_SERIES else 0.3
    for panel, column in enumerate(series):
        y = design.dataset.values[rows, column]
        canvas.plot_series(panel, x, y, names.series[column], title, linewidth)

    label_axes = canvas.series_axes[-1] if codes.any() else None
    truth_axes = canvas.series_axes[0] if truth is not None else None
    likeliest = probabilities.argmax(axis=1)
    for axes in dict.fromkeys(canvas.series_axes):
        # The shading and the series leave room for the strips of labels.
        bottom = 1.2 * _STRIP_HEIGHT if axes is label_axes else 0
        top = 1 - 1.2 * _STRIP_HEIGHT if axes is truth_axes else 1
        axes.margins(y=0.17 if axes in (label_axes, truth_axes) else 0.05)
        for regime in range(n_regimes):
            style = _regime_style(regime, n_regimes, _SHADING_OPACITY)
            _shade_rows(axes, x, likeliest == regime, bottom, top, **style)
    if label_axes is not None:
        _mark_labels(canvas, label_axes, x, codes, n_regimes, "labels", "below")
    if truth is not None:
        _mark_labels(canvas, canvas.series_axes[0], x, truth[rows], n_regimes, "truth", "above")
    heading = "" if use_labels else "From the series alone, without the labels"
    stack_probabilities(canvas, x, probabilities, f"{kind.capitalize()} probability", heading)
    return canvas.finish(timeline.times)


def plot_nowcasts(
    canvas: Canvas, nowcasts: pd.DataFrame, codes: Array | None, sequence: Hashable | None
) -> Figure:
    """Plot a backtest's nowcasts, below the labels whose ``codes`` their rows later received."""
    index = nowcasts.index
    keys = None
    row_sequences = np.zeros(len(index))
    if index.nlevels > 1:
        row_sequences, keys = pd.factorize(index.get_level_values(0))
        keys = keys.rename(index.names[0])
    position, title = choose_sequence(keys, np.unique(row_sequences), sequence)
    in_sequence = row_sequences == position
    times = index.get_level_values(-1)[in_sequence]

    canvas.make_panels(n_series=0)
    x = coordinates_on(canvas.axes[0], times)
    add_regimes_to_legend(canvas, nowcasts.columns)
    stack_probabilities(canvas, x, nowcasts.to_numpy()[in_sequence], "Nowcast probability", title)
    if codes is not None and codes[in_sequence].any():
        (axes,) = canvas.axes
        axes.set_ylim(0, 1 / (1 - 1.3 * _STRIP_HEIGHT))  # the strip lies above probability one
        _mark_labels(canvas, axes, x, codes[in_sequence], nowcasts.shape[1], "labels", "above")
    return canvas.finish(times)
