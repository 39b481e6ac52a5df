"""The ensemble's class, which holds the data and checks them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._common import checks
from .._common.arrays import any_observed
from .._common.blas import one_blas_thread
from .._common.parallel import progress_bar, use_threads
from .._common.pickling import Versioned
from .._common.typing import (
    Frequency,
    Groups,
    LabelsLike,
    RegimeNames,
    Seed,
    SeriesLike,
)
from .._common.warnings import capture_warnings, warn
from .._inputs.dataset import Dataset, read_dataset, require_columns
from .._inputs.labels.regimes import NoLabelsError
from .classifiers import Classifiers, read_classifiers, require_classifiers
from .fitting import Training, choose_members, fit_ensemble
from .members import TASKS
from .results import PHMCLAREnsembleResults
from .rows import HIDDEN, single_labels, varying_columns
from .summary import baseline_warnings


def _check_labels(dataset: Dataset) -> None:
    """Refuse labels from which some regime cannot be learnt."""
    regimes = dataset.names.regimes
    if len(regimes) < 2:
        raise ValueError(
            "The ensemble needs labels of at least two regimes, but states has only "
            f"{checks.listed(regimes)}. Label some rows of another regime, or use PHMCLARModel "
            'with labelling="selective".'
        )
    labels = single_labels(dataset)
    has_value = any_observed(dataset.values)
    counts = np.bincount(labels[has_value & (labels != HIDDEN)], minlength=len(regimes))
    unlabelled = [regime for regime, count in zip(regimes, counts) if not count]
    if unlabelled:
        raise ValueError(
            "The ensemble needs labels of every regime, but no row that has a value is labelled "
            f"{checks.listed(unlabelled)}. Label some, leave that regime out of regimes= or of the "
            "categories of states, or use PHMCLARModel."
        )


def _check_series(dataset: Dataset) -> None:
    """Refuse series of which none varies, and warn of any that is constant."""
    require_columns(dataset)
    varying = varying_columns(dataset.values)
    if not len(varying):
        raise ValueError("endog is constant, so it says nothing of the regimes.")
    constant = [name for i, name in enumerate(dataset.names.series) if i not in varying]
    if constant:
        warn(
            f"endog column {checks.listed(constant)} is constant, so the ensemble leaves it out.",
            ValueWarning,
        )


class PHMCLAREnsemble(Versioned):
    """Fills in the regime of every row from a few labels, with nothing to tune.

    It averages switching autoregressions and classifiers through one Markov chain, and weighs them
    by how well they predict held-out labels. It has no parameters to interpret and makes no
    forecasts; for those, use `PHMCLARModel`.

    Parameters
    ----------
    endog : array_like
        One series or several, which may have missing values. A two-level index (sequence, time)
        makes it a panel. It should have no trend, so pass growth rates and not levels.
    states : array_like
        The labels; a missing one is hidden. A Series is aligned by index and may cover only some
        rows. There must be at least two regimes, and labels of each. Sets of regimes and soft
        weights are refused.
    regimes : sequence or dict, optional
        Names and order of the regimes. A dict gives names to the values found in `states`.
    groups : array_like, optional
        The sequence of each row.
    freq : str or DateOffset, optional
        The frequency of the dates; inferred by default.
    classifiers : list, optional
        Unfitted scikit-learn classifiers that have ``predict_proba``. They are copied, and one
        without a ``random_state`` gets the fit's seed. The default is a logit, a random forest and
        a forest of extremely randomised trees, which need the extra ``phmclar_sm[ensemble]``.
        ``()`` leaves only the switching models, and needs no scikit-learn.

    Attributes
    ----------
    regimes : list
    k_regimes : int

    See Also
    --------
    PHMCLAREnsembleResults : What `fit` returns.
    PHMCLARModel : One model, with parameters and forecasts.

    Examples
    --------
    With every tenth row labelled, the share of all rows that are decoded correctly:

    >>> from phmclar_sm import PHMCLAREnsemble, PHMCLARProcess
    >>> process = PHMCLARProcess([[0.95, 0.05], [0.1, 0.9]], [1, -1], [0.3, 0.3], 0.5)
    >>> data = process.simulate(300, rng=0).dropna()
    >>> found = PHMCLAREnsemble(data["y"], states=data["state"].iloc[::10]).fit()
    >>> likeliest = found.smoothed_marginal_probabilities.idxmax(axis=1)
    >>> print(f"{(likeliest == data['state']).mean():.1f}")
    1.0
    """

    _is_checked = False  # whether the data were checked, and their warnings given, on construction

    def __init__(
        self,
        endog: SeriesLike,
        *,
        states: LabelsLike,
        regimes: RegimeNames | None = None,
        groups: Groups | None = None,
        freq: Frequency | None = None,
        classifiers: Sequence[object] | None = None,
    ) -> None:
        with capture_warnings() as notices:  # a refusal makes advice on the model's options moot
            try:
                dataset = read_dataset(
                    endog, states=states, regimes=regimes, groups=groups, freq=freq
                )
            except NoLabelsError:
                raise ValueError(
                    "The ensemble learns from labels, but states has none on the rows of endog. "
                    "Label some rows of each regime, or use PHMCLARModel with k_regimes."
                ) from None
        _check_labels(dataset)
        for notice in notices:
            warn(*notice)
        _check_series(dataset)
        self._set_up(dataset, read_classifiers(classifiers))
        self._is_checked = True

    def _set_up(self, dataset: Dataset, classifiers: Classifiers) -> None:
        self._dataset = dataset
        self._classifiers = classifiers
        self.regimes = list(dataset.names.regimes)
        self.k_regimes = len(self.regimes)

    @classmethod
    def _from_dataset(cls, dataset: Dataset, classifiers: Classifiers) -> PHMCLAREnsemble:
        """Build an ensemble from data that are already read. ``fit`` checks that they suffice."""
        ensemble = cls.__new__(cls)
        ensemble._set_up(dataset, classifiers)
        return ensemble

    @one_blas_thread()
    def fit(
        self, *, rng: Seed = 0, n_jobs: int | None = None, disp: bool = False
    ) -> PHMCLAREnsembleResults:
        """Fit the members, and weigh them on held-out labels.

        It warns if the ensemble predicts those labels no better than the most common label does.

        Parameters
        ----------
        rng : int or numpy.random.Generator, default 0
            The seed of the classifiers.
        n_jobs : int, optional
            Threads to fit the members on; -1 is all processors. The result does not depend on it.
        disp : bool, default False
            Whether to show a progress bar.

        Returns
        -------
        PHMCLAREnsembleResults

        Examples
        --------
        >>> from phmclar_sm import PHMCLAREnsemble, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.95, 0.05], [0.1, 0.9]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0).dropna()
        >>> ensemble = PHMCLAREnsemble(data["y"], states=data["state"].iloc[::10], classifiers=())
        >>> ensemble.fit().weights.sum().round(2).tolist()
        [1.0, 1.0]
        """
        n_threads = checks.read_n_jobs(n_jobs)
        seed = int(checks.random_generator(rng).integers(2**31))
        checks.flag(disp, "disp")
        dataset = self._dataset
        require_classifiers(self._classifiers)
        if not self._is_checked:
            _check_labels(dataset)
            _check_series(dataset)

        training = Training(dataset)
        members = choose_members(training, self._classifiers, seed)
        n_steps = 2 * sum(map(len, members.values()))  # on the folds, and then on all the labels
        with use_threads(n_threads), progress_bar(disp, "Ensemble", "member", total=n_steps) as bar:
            fitted = fit_ensemble(training, members, bar.update)
            probabilities = {t: fitted.probabilities(dataset, t, bar.update) for t in TASKS}
        for message in baseline_warnings(fitted):
            warn(message, EstimationWarning)
        return PHMCLAREnsembleResults(self, fitted, probabilities)
