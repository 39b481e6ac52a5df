"""Plots of quantile residuals. They are grey, so that no colour suggests a regime."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from ..._common.arrays import Array
from ..._inputs.time.timeline import Timeline
from ..diagnostics import autocorrelations
from .canvas import LONG_SERIES, Canvas
from .time_axis import choose_sequence, time_axis_label, time_coordinates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GREY = "0.6"
_MAX_BINS = 60


def plot_diagnostics(
    canvas: Canvas,
    timeline: Timeline,
    resids: dict[str, Array],
    n_lags: int,
    sequence: Hashable | None,
) -> Figure:
    """Plot each series' residuals over time, with their histogram, Q-Q plot and correlogram.

    ``resids`` holds the residuals by the name of their series, each of shape (n_rows,). The time
    plot shows one sequence. The other three pool all of them, unless ``sequence`` names one.
    """
    position, title = choose_sequence(timeline.keys, np.flatnonzero(timeline.lengths), sequence)
    rows = np.arange(timeline.offsets[position], timeline.offsets[position + 1])
    pooled_rows = np.arange(len(timeline.times)) if sequence is None else rows
    # These come first, so that too few residuals raise their error before a figure is opened.
    correlations = [
        autocorrelations(resid[pooled_rows], timeline.select(pooled_rows), n_lags)[0]
        for resid in resids.values()
    ]

    n_series = len(resids)
    if n_series == 1:
        grid = canvas.make_grid(2, 2, height=6).reshape(1, 4)
    else:
        grid = canvas.make_grid(n_series, 4, height=0.8 + 1.6 * n_series)
    time_title = f"Quantile residuals: {title}" if title else "Quantile residuals"
    titles = time_title, "Histogram", "Normal Q-Q", "Autocorrelations"
    xlabels = time_axis_label(timeline.times), "Residual", "Normal quantile", "Lag"
    colour = canvas.foreground
    x = time_coordinates(timeline.times[rows])
    z = np.linspace(-4, 4, 200)

    for i, (name, resid) in enumerate(resids.items()):
        time_plot, histogram, qq_plot, correlogram = grid[i]
        values = resid[pooled_rows]
        values = np.sort(values[~np.isnan(values)])
        n = len(values)

        time_plot.plot(x, resid[rows], color=colour, linewidth=0.7 if len(x) < LONG_SERIES else 0.2)
        time_plot.axhline(0, color=_GREY, linewidth=0.8, zorder=1)

        histogram.hist(values, min(_MAX_BINS, int(np.sqrt(n)) + 3), density=True, color=_GREY)
        histogram.plot(z, stats.norm.pdf(z), color=colour, linewidth=1)

        normal_quantiles = stats.norm.ppf((np.arange(n) + 0.5) / n)
        qq_plot.axline((0, 0), slope=1, color=_GREY, linewidth=0.8)
        qq_plot.plot(normal_quantiles, values, ".", color=colour, markersize=2.5)

        band = 1.96 / np.sqrt(n)  # holds 95% of the autocorrelations of white noise
        correlogram.axhspan(-band, band, color=_GREY, alpha=0.35, linewidth=0)
        correlogram.bar(np.arange(1, n_lags + 1), correlations[i], width=0.3, color=colour)

        for axes, heading, xlabel in zip(grid[i], titles, xlabels):
            canvas.format_axes(
                axes,
                title=heading if i == 0 else "",
                ylabel=name if n_series > 1 and axes is time_plot else "",
                xlabel=xlabel if i == n_series - 1 else "",
            )
        for axes in qq_plot, correlogram:
            axes.margins(x=0.03)
    return canvas.figure
