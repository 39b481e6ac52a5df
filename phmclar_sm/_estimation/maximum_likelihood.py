"""From data to the estimate: a search for the best optimum, and then convergence to it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .._common.arrays import Array
from .._common.blas import one_blas_thread
from .._parts.fixed_parameters import FixedParts
from .._parts.parts import Parts
from .._parts.records import Params
from .._parts.scaling import Scaling
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .._samples.subsample import SUBSAMPLE_ROWS, subsample
from .degeneracy import is_collapsed, is_narrow, penalised_value, rank_keys
from .em import Run, run_em, run_em_batch
from .objective import Evaluation, Objective
from .poorly_fitted import poorly_fitted_segments
from .quasi_newton import converge
from .search import SAME_OPTIMUM, Ranking, Search
from .starts import Starts

_ROUND_STARTS = 64
_RANDOM_STARTS = 5
_SHORT_ITERATIONS = 10
_FINALISTS = 4  # distinct optima of a search that may be run to convergence
_MAX_DEFICIT = 0.5  # how far behind a finalist may be, and still overtake as it converges
_ROWS_PER_COEF = 50  # in the search's subsample, at least


@dataclass(frozen=True)
class Settings:
    """The checked arguments of ``PHMCLARModel.fit``, and the fixed parameters by name."""

    method: str = "auto"
    maxiter: int = 5000
    tol: float = 1e-6
    search: str = "auto"
    search_reps: int | None = None
    search_iter: int | None = None
    seed: int = 0
    series_weight: float | Literal["auto"] = 1.0
    sort_by: str = "mean"
    fixed: dict[str, float] = field(default_factory=dict)
    shrinkage: float | Literal["auto"] = 0.0

    def shrinkage_rows(self, parts: Parts) -> float:
        """Return the shrinkage as a number; "auto" is an equation's terms plus the series."""
        if self.shrinkage != "auto":
            return self.shrinkage
        equations = parts.emissions.equations
        return float(equations.has_term[0].sum() + len(equations.series))


@dataclass(frozen=True)
class BestRun:
    """The run that gives the estimate, in standard units, and how it was found.

    Attributes
    ----------
    run : Run
    start : Params
        Where its final iterations began.
    was_searched : bool
        Whether a search found it, so that its regimes are in no particular order.
    n_starts, n_at_best : int
        How many starts were tried, and how many of those that ran for long reached this optimum.
    n_rejected : int
        How many reached a higher objective, but were rejected as collapsed or spurious.
    weight : float
        The series weight.
    weight_scores : dict, optional
        The cross-validated score of each weight, if it was chosen that way.
    """

    run: Run
    start: Params
    was_searched: bool = False
    n_starts: int = 1
    n_at_best: int = 1
    n_rejected: int = 0
    weight: float = 1.0
    weight_scores: dict[float, float] | None = None


@dataclass(frozen=True)
class Estimate:
    """A finished fit, in the user's units and the final order of the regimes.

    Attributes
    ----------
    params : Params
    trace : ndarray
        The log-likelihood at each of the final iterations.
    best_run : BestRun
    occupancy : ndarray of shape (K,)
        The expected number of rows in each regime, including those that shrinkage adds.
    floored, collapsed, narrow : ndarray of bool, shape (K,)
        Which regimes have a variance on its floor. ``degeneracy.py`` defines the other two.
    """

    params: Params
    trace: Array
    best_run: BestRun
    occupancy: Array
    floored: Array
    collapsed: Array
    narrow: Array


def _in_order_of_content(sample: Sample) -> Sample:
    """Order sequences by their sum of squares, so that names and partitions cannot steer a fit."""
    squares = np.where(sample.has_density, np.nan_to_num(sample.data[:, -1]) ** 2, 0)
    order = np.argsort(np.add.reduceat(squares, sample.offsets[:-1]), kind="stable")
    # Take every fifth in turn, so that every run of rows holds large and small ones.
    return sample.take_sequences(np.concatenate([order[first::5] for first in range(5)]))


class Fitter:
    """One fit of one model to one source, carried out in standard units.

    Attributes
    ----------
    objective : Objective
    scaling : Scaling
        The change between the user's units and the standard ones.
    """

    def __init__(
        self,
        source: Source,
        parts: Parts,
        statistics: SampleStatistics,
        settings: Settings,
        on_pass: Callable[[], object] | None = None,
    ) -> None:
        self.statistics = statistics
        self.settings = settings
        self._units = parts.emissions.units(statistics)
        self.scaling = Scaling(self._units, parts.transitions.units(statistics))
        self.parts = FixedParts(parts, settings.fixed, self.scaling) if settings.fixed else parts
        self.objective = Objective(
            source.transform(self.scaling.standardise),
            self.parts,
            statistics.nobs,
            shrinkage=settings.shrinkage_rows(parts),
            n_labelled=statistics.n_labelled,
            on_pass=on_pass,
        )
        labels = parts.state_map.labels
        alike_in_labels = statistics.exchangeable[np.ix_(labels, labels)]
        self._exchangeable = self.parts.exchangeable_regimes() & alike_in_labels
        n_rows = max(SUBSAMPLE_ROWS, _ROWS_PER_COEF * parts.emissions.equations.n_free_coefs)
        self._search_share = n_rows / max(statistics.nobs, 1)
        self._callback: Callable[[Params], object] | None = None

    @one_blas_thread()
    def fit(self, start: Params | None, callback: Callable[[Params], object] | None) -> Estimate:
        """Search unless a start is given, converge, and put the regimes in order.

        ``start``, and what ``callback`` gets after each final iteration, are in the user's units.
        """
        parts, settings = self.parts, self.settings
        order = np.arange(parts.n_regimes)

        def to_user(params: Params) -> Params:
            return self.scaling.to_user(parts.permuted(params, order[None])[0])

        if start is not None:
            start = parts.enforce_bounds(self.scaling.to_standard(start[None]))
        watcher = (lambda params: callback(to_user(params))) if callback else None
        is_plain = settings.series_weight == 1 and settings.sort_by == "mean"
        is_single_run = is_plain and (start is not None or not self._needs_search())
        if is_single_run:
            self._callback = watcher
        best = self._best_run(start)
        final = best.run.current
        if best.was_searched or settings.sort_by != "mean":
            order = self._canonical_order(final.params)
        if watcher and not is_single_run:  # repeat the best run, so that the caller sees only one
            self._callback = watcher
            self._converge(best.start)

        return Estimate(
            params=to_user(final.params),
            trace=np.array(best.run.llf_trace) + self.scaling.llf_shift,
            best_run=best,
            occupancy=final.stats.count[0, order],
            floored=parts.emissions.is_floored(final.params)[0, order],
            collapsed=is_collapsed(parts, final)[0, order],
            narrow=is_narrow(parts, final)[0, order],
        )

    def plain_start(self) -> Params:
        """Return a batch of one start: from the labels, or else from bands of the residuals."""
        starts = self._make_search().starts
        regressions = starts.regressions
        has_labels = starts.sample.has_labels
        return starts.make(regressions.from_labels if has_labels else regressions.from_bands, 1)

    def _needs_search(self) -> bool:
        """Return whether the user asks for a search, or there may be several optima."""
        settings, statistics = self.settings, self.statistics
        if settings.search == "none" or self.parts.n_regimes == 1:
            return False
        if settings.search != "auto" or settings.search_reps or settings.search_iter:
            return True
        if self.parts.state_map.n_labels < self.parts.n_regimes:  # no label tells these apart
            return True
        return statistics.n_single_labels < statistics.n_rows or self.parts.labels.error > 0

    def _make_search(self, *extra_segments: Sample) -> Search:
        """Set up a search on the data or, if they are long, on a subsample and some segments."""
        source, statistics, seed = self.objective.source, self.statistics, self.settings.seed
        n_other_labels = statistics.n_labelled - statistics.n_single_labels
        label_counts = np.append(statistics.label_counts, n_other_labels)
        drawn = source.map(subsample, self._search_share, seed, label_counts)
        sample = Sample.concatenate([*drawn, *extra_segments])
        if not sample.has_density.any():
            sample = Sample.concatenate(source.map(subsample, 1, 0))
        sample = _in_order_of_content(sample)
        starts = Starts(sample, self.parts, self._units, seed)
        return Search(
            self.objective.on(sample), starts, self._exchangeable, self._search_share >= 1
        )

    def _best_run(self, start: Params | None) -> BestRun:
        """Converge from a start if one is enough, and otherwise from a search's best optima."""
        if start is None and not self._needs_search():
            start = self.plain_start()
        if start is not None:
            return BestRun(self._converge(start), start)

        size, n_iterations = (
            self.settings.search_reps,
            self.settings.search_iter or _SHORT_ITERATIONS,
        )
        if self.settings.search == "random":
            search = self._make_search()
            ranking = search.at_random(size or _RANDOM_STARTS, n_iterations)
            return self._best_finalist([ranking], search.uses_all_data)

        search = self._make_search().simplified()
        rankings = [search.in_rounds(size or _ROUND_STARTS, n_iterations)]
        if self._search_share < 1:  # a rare regime may lie outside the subsample
            leader = rankings[0].runs.params[0]
            if segments := poorly_fitted_segments(self.objective.source, self.parts, leader):
                wider = self._make_search(*segments).simplified()
                rankings.append(wider.in_rounds(size or _ROUND_STARTS, n_iterations))
        return self._best_finalist(rankings, search.uses_all_data)

    def _best_finalist(self, rankings: list[Ranking], uses_all_data: bool) -> BestRun:
        """Converge from the leading optima of some searches, on all the data, and keep the best."""
        finalists = [(r, i) for r in rankings for i in r.distinct_optima()[:_FINALISTS]]
        starts = Evaluation.join([ranking.runs[[i]] for ranking, i in finalists])
        keys = [ranking.keys[i] for ranking, i in finalists]
        if not uses_all_data:  # the order on a subsample need not hold on all the rows
            starts = run_em_batch(self.objective, starts.params, maxiter=3, min_gain=0)
            losses = -penalised_value(self.parts, starts)
            keys = [(n_collapsed, loss) for (n_collapsed, _), loss in zip(keys, losses)]

        runs: dict[int, Run] = {}
        final_keys: dict[int, tuple[int, float]] = {}
        for i in sorted(range(len(keys)), key=keys.__getitem__):
            n_collapsed, loss = keys[i]
            best_case = n_collapsed, loss - _MAX_DEFICIT
            can_overtake = not runs or best_case <= min(final_keys.values())
            if can_overtake:
                runs[i] = self._converge(starts.params[[i]])
                (final_keys[i],) = rank_keys(self.parts, runs[i].current)

        best = min(final_keys, key=final_keys.__getitem__)
        tied = [finalists[i] for i in runs if abs(runs[i].value - runs[best].value) < SAME_OPTIMUM]
        values = finalists[best][0].runs.value
        return BestRun(
            runs[best],
            starts.params[[best]],
            was_searched=True,
            n_starts=sum(ranking.n_starts for ranking in rankings),
            n_at_best=sum(ranking.count_at(i) for ranking, i in tied),
            n_rejected=int((values > values[0] + SAME_OPTIMUM).sum()),
        )

    def _converge(self, start: Params) -> Run:
        """Iterate from a batch of one on all the data, by the method that the user chose."""
        settings = self.settings
        run = Run(self.objective.evaluate(start), self._callback)
        if settings.method == "em":
            run_em(self.objective, run, settings.maxiter, settings.tol)
        else:
            converge(self.objective, run, settings.method, settings.maxiter, settings.tol)
        return run

    def _canonical_order(self, params: Params) -> Array:
        """Sort each set of exchangeable regimes by its mean of the series, or by its variance."""
        order = np.arange(self.parts.n_regimes)
        if self._exchangeable.sum() == len(order):
            return order
        if self.settings.sort_by == "variance":
            _, keys = np.linalg.slogdet(params.scale2[0])
        else:
            without_prior = replace(self.objective, shrinkage=0)
            stats = without_prior.evaluate(params, all_stats=True).stats
            keys = self._units.regime_means(stats[0])
        for group in map(np.flatnonzero, np.unique(self._exchangeable, axis=0)):
            order[group] = group[np.argsort(keys[group], kind="stable")]
        return order
