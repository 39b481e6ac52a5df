"""Impulse responses with their confidence bands, as a table and a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.pickling import Versioned
from .._common.typing import SeriesChoice
from .._forecasting.responses import Responses
from .._inputs.specification import Specification
from .._report.plots.canvas import Canvas
from .._report.plots.responses import plot_responses
from .base import series_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def product_index(**levels: pd.Index) -> pd.MultiIndex:
    """Index every combination of some named levels.

    Unlike ``MultiIndex.from_product`` it keeps each level's order, so that pandas takes the rows
    to be sorted, and selects among them without a warning.
    """
    shape = [len(level) for level in levels.values()]
    codes = np.indices(shape).reshape(len(shape), -1)
    return pd.MultiIndex(list(levels.values()), list(codes), names=list(levels))


class ImpulseResponses(Versioned):
    """The expected response of every series to every shock in every regime, with bands.

    A band holds the middle of the responses over 1,000 draws of the parameters from their
    asymptotic distribution. It is a confidence interval for one step, and not for the whole path.

    See Also
    --------
    PHMCLARResults.get_impulse_responses : Returns these, and has an example.
    """

    def __init__(
        self,
        spec: Specification,
        estimate: Responses,
        draws: Responses,
        orthogonalized: bool,
        cumulative: bool,
    ) -> None:
        self._spec = spec
        self._estimate = estimate
        self._draws = draws
        self._orthogonalized = orthogonalized
        self._cumulative = cumulative
        self._tables_by_alpha: dict[float, Array] = {}

    def _table(self, alpha: float) -> Array:
        """Compute the estimates and their lower and upper limits, and keep them for later calls.

        The shape is (n_regimes, n_impulses, n_responses, n_steps + 1, 3).
        """
        alpha = checks.fraction(alpha, "alpha")
        if alpha not in self._tables_by_alpha:
            estimates = self._estimate.by_step(self._cumulative)
            draws = self._draws.by_step(self._cumulative)
            by_step = []
            for estimate, step_draws in zip(estimates, draws):
                with np.errstate(over="ignore", invalid="ignore"):  # an explosive draw
                    limits = np.quantile(step_draws, [alpha / 2, 1 - alpha / 2], axis=0)
                by_step.append(np.concatenate([estimate, limits]))
            table = np.einsum("hcksi->kishc", np.array(by_step))
            table[np.isnan(table[..., 0])] = np.nan
            self._tables_by_alpha[alpha] = table
        return self._tables_by_alpha[alpha]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the responses and their bands.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the bands.

        Returns
        -------
        DataFrame
            The columns are ``estimate``, ``lower`` and ``upper``. The index has the ``regime`` in
            which the shock strikes, the series that gets the ``impulse``, the series whose
            ``response`` it is, and the ``step``, from zero.

        See Also
        --------
        plot : Draws the same numbers.
        """
        table = self._table(alpha)
        series = pd.Index(self._spec.names.series)
        index = product_index(
            regime=self._spec.subregime_index,
            impulse=series,
            response=series,
            step=pd.RangeIndex(table.shape[3]),
        )
        return pd.DataFrame(table.reshape(-1, 3), index, ["estimate", "lower", "upper"], copy=True)

    def plot(
        self,
        impulse: SeriesChoice | None = None,
        response: SeriesChoice | None = None,
        alpha: float = 0.05,
        *,
        fig: Figure | None = None,
        figsize: tuple[float, float] | None = None,
        ax: Axes | Sequence[Axes] | None = None,
        legend: bool = True,
    ) -> Figure:
        """Plot a grid with a column for each shock and a row for each response.

        Each panel overlays the regimes in which the shock strikes, each as a line inside its band.
        Under a scenario, every line follows that same scenario from step 1 on.

        Parameters
        ----------
        impulse, response : int, str or list, optional
            The series to show, by position or name. By default all are shown.
        alpha : float, default 0.05
            One minus the coverage of the bands.
        fig, figsize, legend
            As in `PHMCLARResults.plot_regimes`.
        ax : Axes or array of Axes, optional
            Where to draw: one for each panel, row by row.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        summary_frame : The numbers that the plot shows.
        """
        names = self._spec.names
        impulses = series_positions(names, impulse, "impulse")
        responses = series_positions(names, response, "response")
        canvas = Canvas(ax, fig, figsize, legend)
        has_scenario = (self._estimate.scenario != 1).any()
        line_name = "{}, then the scenario" if has_scenario else "{}"
        return plot_responses(
            canvas,
            self._table(alpha)[:, impulses][:, :, responses],
            regimes=[line_name.format(regime) for regime in self._spec.subregime_index],
            impulses=[names.series[i] for i in impulses],
            responses=[names.series[i] for i in responses],
            coverage=1 - alpha,
            orthogonalized=self._orthogonalized,
            cumulative=self._cumulative,
        )
