"""Fits that count the series for less than the labels, and the choice of that weight."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._common.parallel import map_on_threads
from .._parts.records import Params
from .._samples.sample import Sample
from .bfgs_batch import run_bfgs_batch
from .degeneracy import is_collapsed
from .em import run_em_batch
from .maximum_likelihood import BestRun, Fitter
from .objective import Evaluation, Objective
from .reparametrisation import Reparametrisation
from .search import SAME_OPTIMUM, Search

WEIGHTS = 1.0, 0.3, 0.1, 0.03, 0.01, 0.003
FOLDS = 5
# Runs that only compete with each other need not converge fully.
_ROUGH_TOL = 3e-4
_ROUGH_MAXITER = 120
_RESTARTS = 8  # in each round
_RESTART_ROUNDS = 3


def _folds(sample: Sample) -> list[Array]:
    """Cut the rows into consecutive runs that hold equal shares of the labels."""
    labelled = np.flatnonzero(sample.label_codes)
    firsts = [fold[0] for fold in np.array_split(labelled, min(FOLDS, len(labelled)))]
    return np.split(np.arange(sample.n_rows), firsts[1:])


def _unpenalised_rank_keys(objective: Objective, runs: Evaluation) -> list[tuple[int, float]]:
    """Return keys that sort runs best first: fewest collapsed regimes, then highest objective."""
    n_collapsed = is_collapsed(objective.parts, runs).sum(axis=1)
    return list(zip(n_collapsed.tolist(), (-runs.value).tolist()))


class _WeightPath:
    """Finds the best optimum at each of a falling sequence of weights, on a sample in memory.

    Each weight starts from the maximum-likelihood estimate, from two fits to the labelled rows, and
    from the best optimum of the weight before. The runs of all weights advance as one batch.

    Attributes
    ----------
    objective : Objective
        The unweighted objective on the sample.
    runs : list of Evaluation
        For each weight, the ends of its runs, best first.
    """

    def __init__(self, search: Search, sample: Sample, mle: Params, weights: Array) -> None:
        self.objective = search.objective.on(sample)
        self._weights = weights
        maker = search.starts.on(sample)
        self._rng = maker.rng
        labelled_only = replace(sample, has_density=sample.has_density & (sample.label_codes > 0))
        from_labels = maker.make(maker.regressions.from_labels, 1)
        supervised = run_em_batch(self.objective.on(labelled_only), from_labels, 30, 1e-3).params
        from_levels = maker.make(maker.regressions.from_labelled_levels, 1)
        starts = Params.join([mle, supervised, from_levels])

        self.runs = [self.objective.evaluate(mle)[:0]] * len(weights)
        positions = np.arange(len(weights))
        improved = self._add_runs(
            positions.repeat(len(starts)), Params.join([starts] * len(weights))
        )
        while following := [position + 1 for position in improved if position + 1 < len(weights)]:
            improved = self._add_runs(np.array(following), self.best()[np.subtract(following, 1)])

    def best(self) -> Params:
        """Return the best optimum of each weight."""
        return Params.join([runs.params[:1] for runs in self.runs])

    def _at(self, positions: Array) -> Objective:
        return replace(self.objective, series_weight=self._weights[positions])

    def _add_runs(self, positions: Array, starts: Params) -> list[int]:
        """Run each start at the weight in its position, and return where the best has improved."""
        is_finite = np.isfinite(self._at(positions).evaluate(starts).value)
        positions = positions[is_finite]
        if not len(positions):
            return []
        ends = run_bfgs_batch(self._at(positions), starts[is_finite], _ROUGH_MAXITER, _ROUGH_TOL)
        improved = []
        for position in np.unique(positions).tolist():
            old = self.runs[position]
            runs = Evaluation.join([old, ends[positions == position]])
            keys = _unpenalised_rank_keys(self.objective, runs)
            self.runs[position] = runs[sorted(range(len(keys)), key=keys.__getitem__)]
            n_collapsed, loss = keys[0]
            if not len(old) or min(keys) < (n_collapsed, loss - SAME_OPTIMUM):
                improved.append(position)
        return improved

    def restart(self) -> None:
        """Try starts that lie one to three standard errors from the last weight's best optimum."""
        positions = np.full(_RESTARTS, len(self._weights) - 1)
        best = self.runs[-1][np.zeros(_RESTARTS, int)]
        around_best = Reparametrisation(self._at(positions), best)
        distances = np.resize([1.0, 2.0, 3.0], (_RESTARTS, 1))
        starts, _ = around_best.at(distances * self._rng.normal(size=(_RESTARTS, around_best.size)))
        self._add_runs(positions, self.objective.parts.enforce_bounds(starts))


def _cross_validate(search: Search, mle: Params, weight_factor: float) -> Array:
    """Return the log probability of held-out labels at each of ``WEIGHTS``.

    It is the log-likelihood with all the labels, less that with a fold's labels hidden.
    """
    sample = search.starts.sample
    weights = weight_factor * np.array(WEIGHTS)

    def score_fold(rows: Array) -> Array:
        path = _WeightPath(search, sample.without_labels(rows), mle, weights)
        fits = path.best()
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
        search = self._make_search()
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

        weights = [*(larger for larger in WEIGHTS[1:] if larger > weight), weight]
        path = _WeightPath(search, sample, mle, weight_factor * np.array(weights))
        for _ in range(_RESTART_ROUNDS):
            path.restart()
        runs = path.runs[-1]
        return replace(
            self._converge_at(weight, runs.params[:1]),
            was_searched=start is None,
            n_starts=len(runs),
            n_at_best=int((np.abs(runs.value - runs.value[0]) < SAME_OPTIMUM).sum()),
            weight_scores=scores,
        )

    def _converge_at(self, weight: float, start: Params) -> BestRun:
        """Switch this fit to a weight, and converge from a start."""
        self.objective = replace(self.objective, series_weight=weight)
        if self.settings.method == "auto":  # EM does not apply
            self.settings = replace(self.settings, method="bfgs")
        return BestRun(self._converge(start), start, weight=weight)
