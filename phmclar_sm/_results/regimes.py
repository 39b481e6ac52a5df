"""Results about the regimes: their transitions, and their probabilities on each row."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.typing import FloatArray, LabelsLike, Output, SeriesChoice
from .._forecasting import long_run
from .._parts.labels.label_error import ignoring_labels
from .._report.plots.canvas import Canvas
from .._report.plots.regimes import plot_regimes
from .base import RowResults
from .filter_output import FilterOutput
from .spells import find_spells
from .waiting_times import time_to

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Regimes(RowResults):
    """The mixin of ``PHMCLARResults`` for transitions, regime probabilities and decoding."""

    @property
    def _transition_matrices(self) -> Array:
        """A copy of the matrix into each modelled row, shape (n_rows, from, to); 1 if constant."""
        matrices = self._filter_output.posterior.transition_matrices
        return (
            matrices[self._design.modelled_in_sample] if self._spec.names.drivers else matrices
        ).copy()

    @property
    def transition_matrix(self) -> pd.DataFrame:
        """Transition probabilities, with rows "from" and columns "to".

        With ``exog_tvtp`` there is a matrix into each row, and "from" is the last index level.
        With ``subregimes`` the matrix is between their kinds.
        """
        regimes = self._spec.subregime_index
        index = regimes.rename("from")
        if self._spec.names.drivers:
            rows = self._design.timeline.index.repeat(len(regimes))
            row_levels = [rows.get_level_values(level) for level in range(rows.nlevels)]
            from_level = index[np.arange(len(rows)) % len(regimes)]
            index = pd.MultiIndex.from_arrays([*row_levels, from_level])
        stacked = self._transition_matrices.reshape(-1, len(regimes))
        return pd.DataFrame(stacked, index, regimes.rename("to"))

    @property
    def regime_transition(self) -> FloatArray:
        """Transition probabilities as in statsmodels: [to, from, row], with one row if constant."""
        return self._transition_matrices.T

    @property
    def initial_probabilities(self) -> Output:
        """The distribution of the first regime; by sequence if they differ.

        It is that of the first modelled row, or in the mean form, of the first presample row.
        """
        self._design.require_modelled_rows("first regime")
        initial = self._spec.parts.state_map.to_labels(self._filter_output.posterior.initial.copy())
        timeline = self._design.timeline
        if len(initial) == 1 or timeline.keys is None:
            return self._wrap_regimes(initial[0])
        if not self._spec.names.pandas:
            return initial
        return pd.DataFrame(initial, timeline.keys[timeline.lengths > 0], self._spec.regime_index)

    @property
    def expected_durations(self) -> Output:
        """The expected length of a stay in each regime; by row with ``exog_tvtp``.

        With ``subregimes``, a stay lasts until the chain leaves all the kinds of the regime. It
        begins in each kind as often as the smoothed probabilities say that stays did.
        """
        if self._spec.subregimes:
            entries = self._filter_output.expected_entries()
            durations = long_run.expected_label_durations(
                self._transition_matrices, self._spec.parts.state_map, entries
            )
        else:
            durations = long_run.expected_durations(self._transition_matrices)
        if self._spec.names.drivers:
            return self._wrap_rows(durations)
        return self._wrap_regimes(durations[0])

    @cached_property
    def predicted_marginal_probabilities(self) -> Output:
        """Regime probabilities given the values and labels before each row."""
        return self._wrap_rows(self._filter_output.probabilities("predicted"))

    @cached_property
    def filtered_marginal_probabilities(self) -> Output:
        """Regime probabilities given the values and labels up to and including each row."""
        return self._wrap_rows(self._filter_output.probabilities("filtered"))

    @cached_property
    def smoothed_marginal_probabilities(self) -> Output:
        """Regime probabilities given all values and labels."""
        return self._wrap_rows(self._filter_output.probabilities("smoothed"))

    @cached_property
    def smoothed_subregime_probabilities(self) -> Output:
        """The probability of each kind of each regime, given all values and labels."""
        values = self._filter_output.subregime_probabilities("smoothed")
        if not self._spec.names.pandas:
            return values
        return pd.DataFrame(values, self._design.timeline.index, self._spec.subregime_index)

    @cached_property
    def smoothed_joint_probabilities(self) -> FloatArray:
        """Smoothed probabilities as in statsmodels: [regime, previous regime, row].

        Unless the start is stationary, a sequence's first row has no previous regime, and its
        probabilities are on the diagonal.
        """
        to_labels = self._spec.parts.state_map.to_labels
        return to_labels(to_labels(self._filter_output.smoothed_joint(), axis=1), axis=2).T

    def _regime_names(self, positions: Array) -> pd.Categorical:
        return pd.Categorical.from_codes(positions, self._spec.regime_index)

    def viterbi(self) -> pd.Series:
        """The most probable path of regimes, by the Viterbi algorithm.

        The path agrees with every label that cannot be wrong. With ``subregimes`` it is the most
        probable path of kinds, named by their regimes.

        Returns
        -------
        Series
            Categorical.

        See Also
        --------
        smoothed_marginal_probabilities : The probability of each regime, row by row.

        Examples
        --------
        The share of the unlabelled rows that are decoded correctly:

        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> print(f"{(res.viterbi().loc[201:] == data['state'].loc[201:]).mean():.0%}")
        98%
        """
        path = self._regime_names(self._filter_output.viterbi_path())
        return pd.Series(path, self._design.timeline.index, name="regime")

    def spells(self, *, threshold: float = 0.5, filtered: bool = False) -> pd.DataFrame:
        """The dated spells of each regime, whose bounds are the turning points.

        Each sequence opens in its likeliest regime. A new spell begins on the first row where
        another regime is the likeliest, and its probability exceeds `threshold`. The
        probabilities use the labels too; for the series alone, use ``apply(endog).spells()``.

        Parameters
        ----------
        threshold : float, default 0.5
            A higher value, such as 0.67, gives a rule that is slower to change its mind. With K
            regimes it must be at least 1 / K.
        filtered : bool, default False
            Whether to use the filtered probabilities, which see no later row, in place of the
            smoothed ones.

        Returns
        -------
        DataFrame
            The ``start``, ``end`` and ``label`` of each spell, which are its first row, its last
            row and its regime. For a panel, a first column holds the sequence.

        See Also
        --------
        spell_labels : Turns this table back into a label for each row.
        viterbi : The most probable path as a whole. Unlike spells, it keeps to the allowed moves.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> print(res.spells().tail(2).to_string(index=False))
         start  end label
           289  296     0
           297  300     1
        """
        kind = "filtered" if checks.flag(filtered, "filtered") else "smoothed"
        probabilities = self._filter_output.probabilities(kind)
        table = pd.DataFrame(probabilities, self._design.timeline.index, self._spec.regime_index)
        return find_spells(table, threshold)

    def time_to(
        self,
        regime: Hashable | Collection[Hashable],
        *,
        within: int | None = None,
        alpha: float = 0.05,
        exog_tvtp: Literal["hold"] | None = None,
    ) -> pd.DataFrame:
        """The first-passage time to a regime from each row, given the data up to that row.

        It is the number of steps until the chain is first in the regime: zero if it is there
        already, and infinite if it never arrives.

        Parameters
        ----------
        regime : hashable or set
            A regime, or a set of them.
        within : int, optional
            Also give the ``probability`` of arriving in at most this many steps.
        alpha : float, default 0.05
            One minus the coverage from ``lower`` to ``upper``.
        exog_tvtp : {"hold"}, optional
            A model with drivers needs this, and no other takes it. "hold" keeps the drivers at
            each row's own values, so the transition matrix into that row applies at every step.

        Returns
        -------
        DataFrame
            The ``mean``, ``median``, ``lower`` and ``upper`` steps, by modelled row.

        See Also
        --------
        expected_durations : The expected length of a stay in each regime.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> res.time_to(0, within=4).tail(1).round(1)
              mean  median  lower  upper  probability
        time
        300    5.3     4.0    1.0   18.0          0.6
        """
        return time_to(self._filter_output, regime, within, alpha, exog_tvtp)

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

        See Also
        --------
        label_recovery : How many of the labels the series alone would give.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> labels = data["state"].copy()
        >>> labels.loc[data["y"].idxmax()] = 1  # wrong, since regime 1 has the lower mean
        >>> res = PHMCLARModel(data["y"], states=labels, label_error=0.01).fit()
        >>> res.suspect_labels().round(2)
             label  probability likelier  likelier_probability
        time
        148      1          0.0        0                   1.0
        """
        threshold = checks.fraction(threshold, "threshold")
        sample = self._design.sample
        codes = sample.label_codes[self._design.modelled_in_sample]
        rows = np.flatnonzero(codes)  # code 0 is "no label"
        smoothed = self._filter_output.probabilities("smoothed")[rows]
        in_label = sample.label_table[codes[rows]] == 1  # the largest weight of a row is one
        inside = np.where(in_label, smoothed, -1)
        outside = np.where(in_label, -1, smoothed)
        columns = {
            "label": self._regime_names(inside.argmax(axis=1)),
            "probability": (smoothed * in_label).sum(axis=1),
            "likelier": self._regime_names(outside.argmax(axis=1)),
            "likelier_probability": outside.max(axis=1),
        }
        table = pd.DataFrame(columns, self._design.timeline.index[rows])
        return table[table["probability"] < threshold].sort_values("probability", kind="stable")

    def plot_regimes(
        self,
        sequence: Hashable = None,
        *,
        probabilities: Literal["smoothed", "filtered", "predicted"] = "smoothed",
        fig: Figure | None = None,
        figsize: tuple[float, float] | None = None,
        ax: Axes | Sequence[Axes] | Array | None = None,
        legend: bool = True,
        endog: SeriesChoice | None = None,
        truth: LabelsLike | None = None,
        use_labels: bool = True,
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
        use_labels : bool, default True
            Whether the probabilities use the labels, which makes a labelled row certain however
            poor the fit. False draws what the series alone says at the same parameters, and still
            marks the labels, so that the two can be compared.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        label_recovery : How many of the labels the series alone would give.
        plot_forecast, plot_diagnostics

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> figure = res.plot_regimes(truth=data["state"])
        >>> len(figure.axes)
        2
        """
        checks.choice(probabilities, "probabilities", "predicted", "filtered", "smoothed")
        output = self._filter_output
        if not checks.flag(use_labels, "use_labels"):
            output = FilterOutput(self._design, self._spec, ignoring_labels(output.params))
        values = output.probabilities(probabilities)
        canvas = Canvas(ax, fig, figsize, legend)
        series = self._series_positions(endog)
        codes = None if truth is None else self._encode_truth(truth)
        return plot_regimes(
            canvas, self._design, values, probabilities, sequence, series, codes, use_labels
        )
