"""The chain, and the regime of each row."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._forecasting import long_run
from .._forecasting.first_passage import FirstPassage
from .._inputs.dataset import aligned_labels
from .._inputs.labels.regimes import read_regimes
from .._inputs.rows import Rows
from .._inputs.values.conversion import is_pandas
from .._report.plots.canvas import Canvas
from .._report.plots.regimes import plot_regimes
from .base import RowOutput
from .filter_output import FilterOutput

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def time_to(filtered: FilterOutput, regime: Any, within: Any, alpha: Any) -> pd.DataFrame:
    """See ``PHMCLARResults.time_to``."""
    names, tail = filtered.spec.names, checks.fraction(alpha, "alpha") / 2
    if names.drivers:
        raise ValueError(
            "time_to needs constant transitions, since the future of exog_tvtp is not known. Use "
            "get_forecast(exog_tvtp=...).regime_probabilities."
        )
    passage = FirstPassage(
        filtered.params.transition, read_regimes(regime, names.regimes, names.aliases)
    )
    laws, levels = (
        filtered.probabilities("filtered"),
        {"median": 0.5, "lower": tail, "upper": 1 - tail},
    )
    columns = {"mean": passage.mean(laws)} | {
        n: passage.quantile(laws, q) for n, q in levels.items()
    }
    if within is not None:
        columns["probability"] = passage.within(laws, checks.count(within, "within", 0, 2**40))
    return pd.DataFrame(columns, filtered.design.timeline.index)


class Regimes(RowOutput):
    """A part of ``PHMCLARResults``."""

    @property
    def _matrices(self) -> Array:
        matrices = self._filtered.posterior.matrices
        return (matrices[self._design.modelled] if self._spec.names.drivers else matrices).copy()

    @property
    def transition_matrix(self) -> pd.DataFrame:
        """Transition probabilities, with rows "from" and columns "to".

        With ``exog_tvtp`` there is a matrix into each row, and "from" is the last index level.
        """
        regimes = self._spec.regime_index
        index = regimes.rename("from")
        if self._spec.names.drivers:
            rows = self._design.timeline.index.repeat(len(regimes))
            levels = [rows.get_level_values(level) for level in range(rows.nlevels)]
            index = pd.MultiIndex.from_arrays([*levels, index[np.arange(len(rows)) % len(regimes)]])
        return pd.DataFrame(self._matrices.reshape(-1, len(regimes)), index, regimes.rename("to"))

    @property
    def regime_transition(self) -> Array:
        """Transition probabilities as in statsmodels: [to, from, row], with one row if constant."""
        return self._matrices.T

    @property
    def initial_probabilities(self) -> Any:
        """The law of the first regime; by sequence if they differ.

        It is that of the first modelled row, or in the mean form, of the first presample row.
        """
        laws, line = self._filtered.posterior.initial.copy(), self._design.timeline
        if len(laws) == 1 or line.keys is None:
            return self._by_regime(laws[0])
        frame = pd.DataFrame(laws, line.keys[line.lengths > 0], self._spec.regime_index)
        return frame if self._spec.names.pandas else laws

    @property
    def expected_durations(self) -> Any:
        """The expected length of a stay in each regime; by row with ``exog_tvtp``."""
        durations = long_run.durations(self._matrices)
        return (
            self._by_row(durations) if self._spec.names.drivers else self._by_regime(durations[0])
        )

    @cached_property
    def predicted_marginal_probabilities(self) -> Any:
        """Regime probabilities given the values and labels before each row."""
        return self._by_row(self._probabilities("predicted"))

    @cached_property
    def filtered_marginal_probabilities(self) -> Any:
        """Regime probabilities given the values and labels up to and including each row."""
        return self._by_row(self._probabilities("filtered"))

    @cached_property
    def smoothed_marginal_probabilities(self) -> Any:
        """Regime probabilities given all values and labels."""
        return self._by_row(self._probabilities("smoothed"))

    @cached_property
    def smoothed_joint_probabilities(self) -> Array:
        """Smoothed probabilities as in statsmodels: [regime, previous regime, row].

        Unless the start is stationary, a sequence's first row has no previous regime, and its
        probabilities are on the diagonal.
        """
        return self._filtered.posterior.joint()[self._design.modelled].T

    def _named(self, regimes: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(regimes, self._spec.regime_index)

    def viterbi(self) -> pd.Series:
        """The most probable path of regimes, which respects certain labels.

        Returns
        -------
        Series
            Categorical.
        """
        path = self._named(self._filtered.path())
        return pd.Series(path, self._design.timeline.index, name="regime")

    def time_to(
        self, regime: Any, *, within: int | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """From each row, given the data up to it, the steps until the chain is first in a regime.

        That is zero if it is there already, and infinite where it may never arrive.

        Parameters
        ----------
        regime
            A regime, or a set of them.
        within : int, optional
            Also give the ``probability`` of arriving in at most this many steps.
        alpha : float, default 0.05
            One minus the coverage from ``lower`` to ``upper``.

        Returns
        -------
        DataFrame
            The ``mean``, ``median``, ``lower`` and ``upper`` steps, by modelled row.
        """
        return time_to(self._filtered, regime, within, alpha)

    def suspect_labels(self, threshold: float = 0.5) -> pd.DataFrame:
        """The labels that the model doubts, the most doubtful first.

        Only labels that may be wrong can be doubted: those of a model with a ``label_error``,
        and soft weights, whose label is the regime of largest weight.

        Parameters
        ----------
        threshold : float, default 0.5
            List a label if its smoothed probability is below this.

        Returns
        -------
        DataFrame
            The ``label`` and its ``probability``, and the ``likelier`` regime, the likeliest of
            the others, with its ``likelier_probability``.
        """
        sample, threshold = self._design.sample, checks.fraction(threshold, "threshold")
        codes = sample.label_codes[self._design.modelled]
        rows = np.flatnonzero(codes)
        smoothed = self._probabilities("smoothed")[rows]
        named = sample.label_table[codes[rows]] == 1
        others = np.where(named, -1, smoothed)
        columns = {
            "label": self._named(np.where(named, smoothed, -1).argmax(axis=1)),
            "probability": (smoothed * named).sum(axis=1),
            "likelier": self._named(others.argmax(axis=1)),
            "likelier_probability": others.max(axis=1),
        }
        table = pd.DataFrame(columns, self._design.timeline.index[rows])
        return table[table["probability"] < threshold].sort_values("probability", kind="stable")

    def plot_regimes(
        self,
        sequence: Any = None,
        *,
        probabilities: str = "smoothed",
        fig: Figure | None = None,
        figsize: Any = None,
        ax: Any = None,
        legend: bool = True,
        endog: Any = None,
        truth: Any = None,
    ) -> Figure:
        """Plot the series, with its likeliest regimes shaded and its labels marked.

        Parameters
        ----------
        sequence : optional
            Which sequence of a panel; the first by default.
        probabilities : {"smoothed", "filtered", "predicted"}
            The probabilities to shade by, and to draw below the series.
        fig : Figure, optional
            An empty figure to draw in.
        figsize : tuple, optional
            Its size in inches.
        ax : Axes or list of Axes, optional
            Where to draw instead. One Axes gets only the series. A list has one for each series,
            and may have another for the probabilities.
        legend : bool, default True
            Whether to draw a legend.
        endog : int, str or list, optional
            Which series of a vector, by position or name; all by default.
        truth : array_like, optional
            Labels that the fit did not see, as in ``states``, to mark along the top.

        Returns
        -------
        matplotlib.figure.Figure
        """
        values = self._probabilities(probabilities)
        canvas, series = Canvas(ax, fig, figsize, legend), self._chosen_series(endog)
        codes = None if truth is None else self._codes(truth)
        return plot_regimes(canvas, self._design, values, probabilities, sequence, series, codes)

    def _codes(self, truth: Any) -> Array:
        """Other labels, for every row of the dataset; an array may leave out the presample."""
        design, names, line = self._design, self._spec.names, self._design.data.timeline
        codes, rows = np.zeros(len(line.times), int), np.arange(len(line.times))
        if not is_pandas(truth) and not isinstance(truth, dict) and len(truth) == len(design.rows):
            line, rows = design.timeline, design.rows
        labels, _ = aligned_labels(truth, Rows(line, slice(None), len(rows), line.index), "truth")
        codes[rows] = labels.encode(names.regimes, names.aliases)[0]
        return codes
