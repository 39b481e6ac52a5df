"""Fits that count the series for less than the labels, and the choice of that weight."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._common.parallel import map_on_threads
from .._parts.records import Params
from .._samples.sample import Sample
from .degeneracy import is_collapsed
from .em import Run, run_em_batch
from .maximum_likelihood import BestRun, Fitter
from .objective import Objective
from .quasi_newton import converge
from .reparametrisation import Reparametrisation
from .search import SAME_OPTIMUM, Search

WEIGHTS = 1.0, 0.3, 0.1, 0.03, 0.01, 0.003
FOLDS = 5
# Runs that only compete with each other need not converge fully.
_ROUGH_TOL = 3e-4
_ROUGH_MAXITER = 100
_RESTARTS = 24  # around the best optimum, each one to three standard errors away


def _folds(sample: Sample) -> list[Array]:
    """Cut the rows into consecutive runs that hold equal shares of the labels."""
    labelled = np.flatnonzero(sample.label_codes)
    firsts = [fold[0] for fold in np.array_split(labelled, min(FOLDS, len(labelled)))]
    return np.split(np.arange(sample.n_rows), firsts[1:])


class _WeightPath:
    """Finds the best optimum at each of a falling sequence of weights, on a sample in memory.

    Each weight starts from the optimum of the one before, from the maximum-likelihood estimate, and
    from two fits to the labelled rows. ``weight_factor`` multiplies every weight.
    """

    def __init__(self, search: Search, sample: Sample, mle: Params, weight_factor: float) -> None:
        self.objective = search.objective.on(sample)
        self._weight_factor = weight_factor
        starts = search.starts.on(sample)
        self._rng = starts.rng
        labelled_only = replace(sample, has_density=sample.has_density & (sample.label_codes > 0))
        from_labels = starts.make(starts.regressions.from_labels, 1)
        supervised = run_em_batch(self.objective.on(labelled_only), from_labels, 30, 1e-3).params
        self._starts = [mle, supervised, starts.make(starts.regressions.from_labelled_levels, 1)]
        self._runs: list[Run] = []

    def _add_run(self, objective: Objective, start: Params) -> None:
        run = Run(objective.evaluate(start))
        if np.isfinite(run.value):
            converge(objective, run, "bfgs", _ROUGH_MAXITER, _ROUGH_TOL)
            self._runs.append(run)
        self._runs.sort(
            key=lambda run: (is_collapsed(objective.parts, run.current).sum(), -run.value)
        )

    def optimise(self, weight: float, n_restarts: int = 0) -> list[Run]:
        """Move on to the next weight, and return its runs, best first."""
        objective = replace(self.objective, series_weight=weight * self._weight_factor)
        starts = self._starts + [run.current.params for run in self._runs[:1]]
        self._runs = []
        for start in starts:
            self._add_run(objective, start)
        for distance in np.resize([1.0, 2.0, 3.0], n_restarts):
            around_best = Reparametrisation(objective, self._runs[0].current)
            start, _ = around_best.at(self._rng.normal(0, distance, around_best.size))
            self._add_run(objective, objective.parts.enforce_bounds(start))
        return self._runs


def _cross_validate(search: Search, mle: Params, weight_factor: float) -> Array:
    """Return the log probability of held-out labels at each of ``WEIGHTS``.

    It is the log-likelihood with all the labels, less that with a fold's labels hidden.
    """
    sample = search.starts.sample

    def score_fold(rows: Array) -> Array:
        path = _WeightPath(search, sample.without_labels(rows), mle, weight_factor)
        fits = Params.join([path.optimise(weight)[0].current.params for weight in WEIGHTS])
        return search.objective.evaluate(fits).stats.llf - path.objective.evaluate(fits).stats.llf

    return np.sum(map_on_threads(score_fold, _folds(sample)), axis=0)


class WeightedFitter(Fitter):
    """A fit at ``settings.series_weight``, which may be "auto"."""

    def _best_run(self, start: Params | None) -> BestRun:
        weight = self.settings.series_weight
        if start is None and self.settings.search == "none":
            start = self.plain_start()
        if start is not None and weight != "auto":
            return self._converge_at(weight, start)

        unweighted = super()._best_run(start)
        mle = unweighted.run.current.params
        search = self._search()
        sample = search.starts.sample
        # A subsample keeps more of the labels than of the rows, which the weight makes up for.
        label_share = search.objective.n_labelled / self.statistics.n_labelled
        weight_factor = label_share * self.statistics.n_rows / sample.n_rows
        scores = None
        if weight == "auto":
            totals = _cross_validate(search, mle, weight_factor)
            scores = dict(zip(WEIGHTS, totals.tolist()))
            weight = WEIGHTS[np.nanargmax(totals)]
        if weight == 1:
            return replace(unweighted, weight_scores=scores)
        if start is not None and self.settings.search == "none":
            return replace(self._converge_at(weight, start), weight_scores=scores)

        path = _WeightPath(search, sample, mle, weight_factor)
        for larger in WEIGHTS[1:]:
            if larger > weight:
                path.optimise(larger)
        runs = path.optimise(weight, _RESTARTS)
        return replace(
            self._converge_at(weight, runs[0].current.params),
            was_searched=start is None,
            n_starts=len(runs),
            n_at_best=sum(abs(run.value - runs[0].value) < SAME_OPTIMUM for run in runs),
            weight_scores=scores,
        )

    def _converge_at(self, weight: float, start: Params) -> BestRun:
        """Switch this fit to a weight, and converge from a start."""
        self.objective = replace(self.objective, series_weight=weight)
        if self.settings.method == "auto":  # EM does not apply
            self.settings = replace(self.settings, method="bfgs")
        return BestRun(self._converge(start), start, weight=weight)
