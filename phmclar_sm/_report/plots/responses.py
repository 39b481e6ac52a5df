"""The grid of impulse responses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._common.arrays import Array
from .canvas import LINE_STYLES, Canvas
from .regimes import regime_colour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND_OPACITY = 0.18
_MAX_BRIGHTNESS = 0.4  # the mean of red, green and blue; a paler line is hard to see


def _deepen(colour: tuple[float, ...]) -> tuple[float, ...]:
    """Make a pale colour dark and strong enough for a thin line."""
    rgb = np.array(colour[:3])
    return tuple(rgb ** max(1, np.log(_MAX_BRIGHTNESS) / np.log(rgb.mean())))


def plot_responses(
    canvas: Canvas,
    table: Array,
    *,
    regimes: list[str],
    impulses: list[str],
    responses: list[str],
    coverage: float,
    orthogonalized: bool,
    cumulative: bool,
) -> Figure:
    """Plot a panel for each response and impulse, with a line and a band for each regime.

    ``table`` has the shape (n_regimes, n_impulses, n_responses, n_steps + 1, 3). Its last axis
    holds the estimate, the lower limit and the upper limit.
    """
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    # Unit shocks to series in different units differ in size, so their panels share no scale.
    grid = canvas.make_table(len(responses), len(impulses), share_rows=orthogonalized)
    steps = np.arange(table.shape[3])
    marker = "o" if len(steps) == 1 else ""
    for (row, column), axes in np.ndenumerate(grid):
        axes.axhline(0, color=canvas.foreground, linewidth=0.5)
        for regime, name in enumerate(regimes):
            estimate, lower, upper = table[regime, column, row].T
            colour = _deepen(regime_colour(regime, len(regimes)))
            band_style = {"facecolor": (*colour, _BAND_OPACITY), "edgecolor": (*colour, 0.5)}
            axes.fill_between(steps, lower, upper, linewidth=0.4, **band_style)
            style = {"linestyle": LINE_STYLES[regime % len(LINE_STYLES)], "marker": marker}
            (line,) = axes.plot(steps, estimate, color=colour, linewidth=1.1, **style)
            if row == column == 0:
                canvas.legend_entries.append((line, name))
        ylabel = f"Cumulative {responses[row]}" if cumulative else responses[row]
        canvas.format_axes(
            axes,
            title=f"Shock to {impulses[column]}" if row == 0 else "",
            ylabel=ylabel if column == 0 else "",
            xlabel="Step" if row == len(responses) - 1 else "",
        )
        locator = axes.xaxis.get_major_locator()
        if isinstance(locator, MaxNLocator):  # 0 and 10 alone would say too little of 12 steps
            locator.set_params(min_n_ticks=min(3, len(steps)))
    band = Patch(color=canvas.foreground, alpha=_BAND_OPACITY, linewidth=0)
    canvas.legend_entries.append((band, f"{100 * coverage:g}% bands"))
    return canvas.finish()
