"""The fan chart."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..._inputs.design import Design
from .canvas import Canvas, choose_sequence, positions
from .regimes import LINES, regime_keys, stack

_COVERAGES = 0.95, 0.8, 0.5
_OPACITY = 0.16  # of each band; they add up towards the middle


def plot_forecast(
    canvas: Canvas,
    design: Design,
    prediction: Any,
    filtered_at: Callable[[Array], Array],
    history: int | None,
    sequence: Any,
    series: list[int],
) -> Any:
    """A fan for each series, above the regime probabilities."""
    from matplotlib.patches import Patch

    data, line, names, index = (
        design.data,
        design.data.timeline,
        design.data.names,
        prediction.row_labels,
    )
    forecast = design.live if line.keys is None else line.keys.isin(index.get_level_values(0))
    number, title = choose_sequence(line.keys, np.flatnonzero(forecast), sequence)
    if line.keys is not None:
        prediction = prediction._only(index.get_level_values(0) == line.keys[number])
    future, (head, end) = (
        prediction.row_labels.get_level_values(-1),
        line.offsets[number : number + 2],
    )
    rows = np.arange(max(head, end - (history or max(40, 4 * len(future)))), end)
    past, x = positions(line.times[rows]), positions(future, len(rows))
    if (past.dtype.kind == "M") != (x.dtype.kind == "M"):
        past, x = np.arange(1 - len(rows), 1), np.arange(1, len(x) + 1)

    (tops, bottom), ink, joined = canvas.panels(len(series)), canvas.ink, np.append(past[-1:], x)
    limits = prediction._quantiles(
        [(1 + side * size) / 2 for size in _COVERAGES for side in (-1, 1)]
    )
    keys, shared = list[tuple[Any, str]](), len(set(tops)) < len(tops)
    for place, (axes, i) in enumerate(zip(tops, series)):
        y = data.values[rows, i]
        (seen,) = axes.plot(past, y, color=ink, linewidth=0.9, linestyle=LINES[place * shared % 4])
        (mean,) = axes.plot(
            joined, np.append(y[-1], prediction._means()[:, i]), "--", color=ink, linewidth=1.1
        )
        for band in np.split(
            np.vstack([np.full(limits.shape[2], y[-1]), limits[:, i]]).T, len(_COVERAGES)
        ):
            axes.fill_between(joined, *band, color=ink, alpha=_OPACITY, linewidth=0)
        keys += [(seen, names.series[i])] * shared
        canvas.dress(axes, title * (place == 0), "" if shared else names.series[i])
    keys.append((mean, "mean"))
    for depth, size in enumerate(_COVERAGES, 1):
        keys.append(
            (Patch(color=ink, alpha=1 - (1 - _OPACITY) ** depth, linewidth=0), f"{size:.0%}")
        )
    if bottom is not None:
        known = filtered_at(rows)
        shown = ~np.isnan(known[:, 0])
        probabilities = np.vstack([known[shown], prediction.regime_probabilities])
        stack(canvas, bottom, np.append(past[shown], x), probabilities, "Regime probability")
        keys = regime_keys(names.regimes) + keys
    for axes in canvas.axes:
        axes.axvline(past[-1], color=ink, linewidth=0.6, linestyle=":")
    return canvas.finish(line.times, keys)
