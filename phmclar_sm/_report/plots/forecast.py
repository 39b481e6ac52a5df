"""The fan chart of a forecast."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

import numpy as np

from ..._common.arrays import Array
from ..._inputs.design import Design
from ..protocols import PredictionLike
from .canvas import Canvas
from .regimes import add_regimes_to_legend, stack_probabilities
from .time_axis import bring_into_view, choose_sequence, coordinates_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COVERAGES = 0.95, 0.8, 0.5
_BAND_OPACITY = 0.16  # the bands overlap, and so darken towards the middle


def plot_forecast(
    canvas: Canvas,
    design: Design,
    prediction: PredictionLike,
    filtered_at: Callable[[Array], Array],
    n_past_rows: int | None,
    sequence: Hashable | None,
    series: list[int],
    cumulative: bool,
) -> Figure:
    """Plot each series with its prediction intervals, above the regime probabilities.

    Parameters
    ----------
    canvas : Canvas
    design : Design
        The sample that the forecast continues.
    prediction : PredictionLike
    filtered_at : callable
        Gives the filtered probabilities at rows of the dataset; NaN in a presample.
    n_past_rows : int or None
        How many rows of the sample to show. By default four times the horizon, and at least 40.
    sequence : hashable or None
        The key of a panel's sequence.
    series : list of int
        The positions of the series to plot.
    cumulative : bool
        Whether the prediction is of running sums. The past is then summed too, to end at zero.
    """
    from matplotlib.patches import Patch

    data = design.dataset
    timeline = data.timeline
    keys = timeline.keys
    row_keys = prediction.row_labels.get_level_values(0)
    has_forecast = design.has_started if keys is None else keys.isin(row_keys)
    position, title = choose_sequence(keys, np.flatnonzero(has_forecast), sequence)
    if keys is not None:
        prediction = prediction._select_rows(row_keys == keys[position])

    future_times = prediction.row_labels.get_level_values(-1)
    n_past_rows = n_past_rows or max(40, 4 * len(future_times))
    start, stop = timeline.offsets[position : position + 2]
    rows = np.arange(max(start, stop - n_past_rows), stop)

    canvas.make_panels(len(series))
    x = coordinates_on(canvas.axes[0], timeline.times[start:stop], future_times)[rows[0] - start :]
    x_past, x_future = np.split(x, [len(rows)])
    if canvas.probability_axes is not None:
        add_regimes_to_legend(canvas, data.names.regimes)
        probabilities = np.vstack([filtered_at(rows), prediction.regime_probabilities])
        is_known = ~np.isnan(probabilities[:, 0])
        stack_probabilities(canvas, x[is_known], probabilities[is_known], "Regime probability")

    colour = canvas.foreground
    levels = [(1 + sign * coverage) / 2 for coverage in _COVERAGES for sign in (-1, 1)]
    quantiles = prediction._quantiles(levels)
    x_fan = np.append(x_past[-1:], x_future)  # the fan opens from the last observation
    dots = None
    for panel, column in enumerate(series):
        y = data.values[rows, column]
        name = data.names.series[column]
        if cumulative:
            y = np.append(-np.cumsum(y[:0:-1])[::-1], 0)
            name = f"Cumulative {name}"
        axes = canvas.plot_series(panel, x_past, y, name, title, 0.9)
        mean = np.append(y[-1], prediction._means()[:, column])
        (mean_line,) = axes.plot(x_fan, mean, "--", color=colour, linewidth=1.1)
        limits = [np.append(y[-1], limit) for limit in quantiles[:, column].T]
        for lower, upper in zip(limits[::2], limits[1::2]):
            axes.fill_between(x_fan, lower, upper, color=colour, alpha=_BAND_OPACITY, linewidth=0)
        is_assumed = prediction._variances()[:, column] == 0
        if is_assumed.any():
            assumed = x_future[is_assumed], mean[1:][is_assumed]
            (dots,) = axes.plot(*assumed, "o", color=colour, markersize=3)
    for axes in canvas.axes:
        bring_into_view(axes, x)
        axes.axvline(x_past[-1], color=colour, linewidth=0.6, linestyle=":")

    canvas.legend_entries.append((mean_line, "mean"))
    if dots is not None:
        canvas.legend_entries.append((dots, "assumed"))
    for n_layers, coverage in enumerate(_COVERAGES, 1):
        patch = Patch(color=colour, alpha=1 - (1 - _BAND_OPACITY) ** n_layers, linewidth=0)
        canvas.legend_entries.append((patch, f"{coverage:.0%}"))
    return canvas.finish(timeline.times)
