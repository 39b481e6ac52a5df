"""The results of the ensemble: probabilities, scores, new data and saving."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._common.pickling import Versioned
from .._common.typing import (
    Groups,
    LabelsLike,
    Output,
    PathOrFile,
    SeriesChoice,
    SeriesLike,
)
from .._inputs.dataset import Dataset, read_other_dataset
from .._inputs.design import Design, build_design
from .._inputs.joining import append_rows
from .._inputs.options import read_options
from .._inputs.specification import Specification
from .._report.plots.canvas import Canvas
from .._report.plots.regimes import plot_regimes
from .._report.rendering import Summary
from .._results import files
from .._results.base import RowResults
from .._results.spells import find_spells
from .classifiers import read_classifiers, require_classifiers
from .fitting import FittedEnsemble
from .members import TASKS, Task
from .rows import single_labels
from .summary import build_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _task(filtered: object) -> Task:
    return "filtering" if checks.flag(filtered, "filtered") else "smoothing"


class PHMCLAREnsembleResults(Versioned, RowResults):
    """The regime probabilities of a `PHMCLAREnsemble`, and how far to trust them.

    Output by row covers every row, and carries the index of a pandas ``endog``; a panel's has a
    (sequence, time) index, sorted by sequence. A labelled row is certain of its label.

    Attributes
    ----------
    model : PHMCLAREnsemble

    See Also
    --------
    PHMCLAREnsemble.fit : Returns these results.
    """

    def __init__(
        self, model: Any, fitted: FittedEnsemble, probabilities: dict[Task, Array]
    ) -> None:
        self.model = model
        self._dataset: Dataset = model._dataset
        self._fitted = fitted
        self._known_probabilities = probabilities

    @cached_property
    def _spec(self) -> Specification:  # type: ignore[override]
        """The names, as those of the simplest model. Only the plot needs them in this form."""
        return read_options(self._dataset.names, order=0, correlated=False)

    @cached_property
    def _design(self) -> Design:  # type: ignore[override]
        return build_design(self._dataset, self._spec)

    def _probabilities(self, task: Task) -> Array:
        """The probabilities, shape (n_rows, n_labels). For new data they wait for first use."""
        if task not in self._known_probabilities:
            self._known_probabilities[task] = self._fitted.probabilities(self._dataset, task)
        return self._known_probabilities[task]

    def _table(self, task: Task) -> pd.DataFrame:
        regimes = pd.Index(self._dataset.names.regimes, tupleize_cols=False)
        index = self._dataset.timeline.index
        return pd.DataFrame(self._probabilities(task), index, regimes, copy=True)

    def _output(self, task: Task) -> Output:
        return self._table(task) if self._dataset.names.pandas else self._probabilities(task).copy()

    @cached_property
    def smoothed_marginal_probabilities(self) -> Output:
        """The probability of each regime on each row, given all values and labels."""
        return self._output("smoothing")

    @cached_property
    def filtered_marginal_probabilities(self) -> Output:
        """The probability of each regime on each row, given the values and labels up to that row.

        The weights, the units and the members' parameters come from the whole fit. For a record
        in which they too use nothing later, see `backtest`.
        """
        return self._output("filtering")

    @property
    def weights(self) -> pd.DataFrame:
        """Each member's share, in the columns ``smoothing`` and ``filtering``."""
        combinations = self._fitted.combinations
        shares = {task: list(map(np.sum, combinations[task].weights)) for task in TASKS}
        names = [member.name for member in combinations["smoothing"].members]
        return pd.DataFrame(shares, pd.Index(names, name="member"))

    def scores(self, *, filtered: bool = False) -> pd.DataFrame:
        """How well the ensemble, its members and two baselines predict held-out labels.

        The labels are divided into five folds, with consecutive labels kept together. Each fold is
        predicted by members that were fitted to the others, under weights from the others.

        Parameters
        ----------
        filtered : bool, default False
            Whether to score the filtered probabilities in place of the smoothed ones. The
            baselines are the same for both.

        Returns
        -------
        DataFrame
            Its rows are ``ensemble``, each member, ``most common label`` and ``nearest label``,
            which is the nearest in time. ``error`` is the share of labels that are not the
            likeliest regime, and ``balanced_error`` is the mean of that share over the regimes.
            ``brier`` is half the squared error of the probabilities, summed over the regimes, as
            in `Backtest.scores`.

        Notes
        -----
        The scores are those of the fit, also after `apply` or `append`. They are rough if the
        labels are few, and they describe the unlabelled rows only if those are like the labelled.
        The transition matrix, the order and the most common label are chosen once, from all the
        labels, which makes the scores slightly optimistic.

        Examples
        --------
        >>> from phmclar_sm import PHMCLAREnsemble, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.95, 0.05], [0.1, 0.9]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0).dropna()
        >>> ensemble = PHMCLAREnsemble(data["y"], states=data["state"].iloc[::10], classifiers=())
        >>> ensemble.fit().scores().loc[["ensemble", "most common label"]].round(1)
                           error  balanced_error  brier
        ensemble             0.0             0.0    0.0
        most common label    0.4             0.5    0.2
        """
        return self._fitted.combinations[_task(filtered)].scores.copy()

    def summary(self, title: str | None = None) -> Summary:
        """The held-out scores beside the two baselines, and each member's scores and weights.

        Parameters
        ----------
        title : str, optional
            The heading.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return build_summary(self._fitted, self._dataset, self.weights, title)

    def spells(self, *, threshold: float = 0.5, filtered: bool = False) -> pd.DataFrame:
        """The dated spells of each regime, whose bounds are the turning points.

        Parameters
        ----------
        threshold, filtered
            As in `PHMCLARResults.spells`.

        Returns
        -------
        DataFrame
            The ``start``, ``end`` and ``label`` of each spell, which `spell_labels` takes back.
            For a panel, a first column holds the sequence.
        """
        return find_spells(self._table(_task(filtered)), threshold)

    def plot_regimes(
        self,
        sequence: Hashable = None,
        *,
        probabilities: Literal["smoothed", "filtered"] = "smoothed",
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
        sequence, probabilities, fig, figsize, ax, legend, endog, truth
            As in `PHMCLARResults.plot_regimes`.
        use_labels : bool, default True
            False draws what the series alone says. The members were fitted to the labelled rows,
            and a forest remembers them, so judge the fit by `scores` and not by this picture.

        Returns
        -------
        matplotlib.figure.Figure
        """
        checks.choice(probabilities, "probabilities", "filtered", "smoothed")
        task = _task(probabilities == "filtered")
        if checks.flag(use_labels, "use_labels"):
            values = self._probabilities(task)
        else:
            require_classifiers(self.model._classifiers)
            no_labels = np.zeros_like(self._dataset.label_codes)
            values = self._fitted.probabilities(replace(self._dataset, label_codes=no_labels), task)
        values = values[self._design.modelled_rows]  # the plot starts at the first value
        canvas = Canvas(ax, fig, figsize, legend)
        series = self._series_positions(endog)
        codes = None if truth is None else self._encode_truth(truth)
        return plot_regimes(
            canvas, self._design, values, probabilities, sequence, series, codes, use_labels
        )

    def _with_data(
        self,
        dataset: Dataset,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        classifiers: Sequence[object] | None = None,
    ) -> PHMCLAREnsembleResults:
        """Results for another dataset, from a new fit or at the present weights and parameters."""
        fitted = self._fitted
        by_name = self.model._classifiers
        if classifiers is not None:
            given = read_classifiers(classifiers)
            if given.keys() != by_name.keys():
                raise ValueError(
                    f"classifiers must be those of the fit ({checks.listed(by_name)}), but has "
                    f"{checks.listed(given) or 'none'}. For others, build a new PHMCLAREnsemble."
                )
            by_name = given
            fitted = fitted.with_classifiers(given)
        require_classifiers(by_name)
        model = self.model._from_dataset(dataset, by_name)
        if checks.flag(refit, "refit"):
            return model.fit(**(fit_kwargs or {}))
        if fit_kwargs:
            raise ValueError("fit_kwargs needs refit=True.")
        single_labels(dataset)  # refuses other labels now, and not on first use
        return PHMCLAREnsembleResults(model, fitted, {})

    def append(
        self,
        endog: SeriesLike,
        *,
        states: LabelsLike | None = None,
        groups: Groups | None = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        classifiers: Sequence[object] | None = None,
    ) -> PHMCLAREnsembleResults:
        """Results for the sample and new rows together.

        Parameters
        ----------
        endog : array_like
            The new values. Without an index, they continue the sample's. It may be empty.
        states : array_like, optional
            Their labels. A Series may also label earlier rows, replacing the labels they had.
        groups : array_like, optional
            The sequence of each new row. A panel may gain sequences.
        refit : bool, default False
            Whether to fit anew. Otherwise the units, the chain, the members and their weights are
            kept, and new labels only inform the rows around them.
        fit_kwargs : dict, optional
            Arguments for that fit.
        classifiers : list, optional
            The classifiers that the ensemble was given. They are needed only after `load`, and
            only if they were not the default ones.

        Returns
        -------
        PHMCLAREnsembleResults

        See Also
        --------
        apply : Gives results for data that do not continue the sample.

        Examples
        --------
        >>> from phmclar_sm import PHMCLAREnsemble, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.95, 0.05], [0.1, 0.9]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0).dropna()
        >>> ensemble = PHMCLAREnsemble(data["y"], states=data["state"].iloc[::10], classifiers=())
        >>> longer = ensemble.fit().append([-1.5, -2.0, -1.5])
        >>> longer.filtered_marginal_probabilities.tail(1).round()
                0    1
        time
        303   0.0  1.0
        """
        dataset = append_rows(self._dataset, endog, states, groups, None, None, relabel=True)
        return self._with_data(dataset, refit, fit_kwargs, classifiers)

    def apply(
        self,
        endog: SeriesLike,
        *,
        states: LabelsLike | None = None,
        groups: Groups | None = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        classifiers: Sequence[object] | None = None,
    ) -> PHMCLAREnsembleResults:
        """Results for other data of the same series, in the same units. They need no labels.

        Parameters
        ----------
        endog, states, groups
            As in `PHMCLAREnsemble`.
        refit, fit_kwargs, classifiers
            As in `append`.

        Returns
        -------
        PHMCLAREnsembleResults

        See Also
        --------
        append : Gives results for rows that continue the sample.
        """
        dataset = read_other_dataset(self._dataset, endog, states, groups)
        return self._with_data(dataset, refit, fit_kwargs, classifiers)

    def save(self, fname: PathOrFile) -> None:
        """Save the data, seed, weights and probabilities, in a form that later releases open.

        The file holds no scikit-learn object, and nor does a pickle. After loading, `apply` and
        `append` fit the members again, from the same data and seed.

        Parameters
        ----------
        fname : path or binary file
            An existing file is replaced only once the new one is complete.
        """
        files.save(self, fname)

    @classmethod
    def load(cls, fname: PathOrFile) -> PHMCLAREnsembleResults:
        """Open saved or pickled results. Open only files that you trust.

        Parameters
        ----------
        fname : path or binary file

        Returns
        -------
        PHMCLAREnsembleResults
        """
        results = files.load(fname)
        if not isinstance(results, cls):
            raise ValueError("The file holds a model's results. Open it with PHMCLARResults.load.")
        return results
