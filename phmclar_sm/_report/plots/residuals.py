"""Plots of quantile residuals, which are grey so that no colour suggests a regime."""

from typing import Any

import numpy as np
from scipy import stats

from ..._common.arrays import Array
from ..._inputs.time.timeline import Timeline
from ..diagnostics import autocorrelations
from .canvas import Canvas, choose_sequence, positions

_GREY = "0.6"


def plot_diagnostics(
    canvas: Canvas, line: Timeline, resids: dict[str, Array], lags: int, sequence: Any
) -> Any:
    """For each series: over time, their histogram, normal quantiles and autocorrelations."""
    number, title = choose_sequence(line.keys, np.flatnonzero(line.lengths), sequence)
    own = np.arange(*line.offsets[number : number + 2])
    pooled = np.arange(len(line.times)) if sequence is None else own
    found = [
        autocorrelations(resid[pooled], line.select(pooled), lags)[0] for resid in resids.values()
    ]
    several = len(resids) > 1
    grid = canvas.grid(0.8 + 1.6 * len(resids), len(resids), 4) if several else canvas.grid(6, 2, 2)
    titles = (
        "Quantile residuals" + f": {title}" * bool(title),
        "Histogram",
        "Normal Q-Q",
        "Autocorrelations",
    )
    xlabels, ink, z = (
        (canvas.time_name(line.times), "Residual", "Normal quantile", "Lag"),
        canvas.ink,
        np.linspace(-4, 4, 200),
    )

    for row, (panels, (name, resid)) in enumerate(zip(grid.reshape(-1, 4), resids.items())):
        (trace, histogram, quantiles, correlogram), values = (
            panels,
            np.sort(resid[pooled][~np.isnan(resid[pooled])]),
        )
        trace.plot(
            positions(line.times[own]),
            resid[own],
            color=ink,
            linewidth=0.7 if len(own) < 2000 else 0.2,
        )
        trace.axhline(0, color=_GREY, linewidth=0.8, zorder=1)
        histogram.hist(values, min(60, int(np.sqrt(len(values))) + 3), density=True, color=_GREY)
        histogram.plot(z, stats.norm.pdf(z), color=ink, linewidth=1)
        normal = stats.norm.ppf((np.arange(len(values)) + 0.5) / len(values))
        quantiles.axline((0, 0), slope=1, color=_GREY, linewidth=0.8)
        quantiles.plot(normal, values, ".", color=ink, markersize=2.5)
        band = 1.96 / np.sqrt(len(values))
        correlogram.axhspan(-band, band, color=_GREY, alpha=0.35, linewidth=0)
        correlogram.bar(np.arange(1, lags + 1), found[row], width=0.3, color=ink)
        for axes, heading, xlabel in zip(panels, titles, xlabels):
            ylabel = name if several and axes is trace else ""
            canvas.dress(axes, heading * (row == 0), ylabel, xlabel * (row == len(resids) - 1))
        for axes in quantiles, correlogram:
            axes.margins(x=0.03)
    return canvas.figure
