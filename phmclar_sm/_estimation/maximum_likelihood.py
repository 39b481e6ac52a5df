"""From data to the maximum-likelihood estimate, wherever the data live."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._parts.fixed_parameters import FixedParts
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import InMemory, Source
from .._samples.statistics import SampleStatistics
from .._samples.subsample import SUBSAMPLE_ROWS, subsample
from . import em
from .degeneracy import collapsed, narrow, penalised_llf
from .poorly_fitted import poorly_fitted_segments
from .quasi_newton import converge
from .scaling import standard_likelihood
from .search import SAME, Ranking, Search
from .starts import Starts

_CANDIDATES = 4
_REACH = 0.5  # how far behind a candidate may be and still overtake as it converges


@dataclass(frozen=True)
class Settings:
    """How to fit; see ``PHMCLARModel.fit``."""

    method: str = "auto"
    maxiter: int = 5000
    tol: float = 1e-6
    search: str = "auto"
    search_reps: int | None = None
    search_iter: int | None = None
    seed: int = 0
    series_weight: Any = 1.0  # or "auto"
    sort_by: str = "mean"
    fixed: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class BestRun:
    """The best climb, in standard units, and how it was found."""

    run: em.Run
    start: Params
    searched: bool = False
    starts: int = 1
    hits: int = 1  # starts that reached its optimum
    passed_over: int = 0  # runs of higher likelihood that were rejected as collapsed
    weight: float = 1.0
    weight_scores: dict[float, float] | None = None


@dataclass(frozen=True)
class Estimate:
    """A finished fit, in the user's units."""

    params: Params
    trace: Array
    best_run: BestRun
    occupancy: Array
    floored: Array
    collapsed: Array
    narrow: Array


class Fitter:
    """One fit of one model to one source."""

    def __init__(
        self,
        source: Source,
        parts: Parts,
        statistics: SampleStatistics,
        settings: Settings,
        on_pass: Callable[[], object] | None = None,
    ) -> None:
        likelihood, self.scaling = standard_likelihood(source, parts, statistics)
        if settings.fixed:
            parts = FixedParts(parts, settings.fixed, self.scaling.to_user)
        self.parts, self.statistics, self.settings = parts, statistics, settings
        self.likelihood = replace(likelihood, parts=parts, on_pass=on_pass)
        # [i, j]: swapping regimes i and j leaves the likelihood as it is.
        self._alike = parts.exchangeable_regimes() & statistics.exchangeable
        self._watcher: Callable[[Params], object] | None = None
        # With many rows missing or many parameters, the subsample must be longer.
        self._share = max(SUBSAMPLE_ROWS, 50 * parts.emissions.free_coefs) / max(statistics.nobs, 1)

    def _searcher(self, *more: Sample) -> Search:
        singles = self.statistics.label_counts
        labels = np.append(singles, self.statistics.n_labelled - singles.sum())
        drawn = self.likelihood.source.map(subsample, self._share, self.settings.seed, labels)
        small = Sample.join([*drawn, *more])
        if not small.has_density.any():
            small = Sample.join(self.likelihood.source.map(subsample, 1, 0))
        # Order sequences by content, so that their names and partitions do not steer the search.
        size = np.add.reduceat(
            np.where(small.has_density, np.nan_to_num(small.data[:, -1]) ** 2, 0),
            small.offsets[:-1],
        )
        ranks = np.argsort(size, kind="stable")
        small = small.take(ranks[np.argsort(np.arange(len(ranks)) % 5, kind="stable")])
        starts = Starts(small, self.parts, self.scaling.emissions, self.settings.seed)
        likelihood = replace(
            self.likelihood, source=InMemory([small]), nobs=int(small.has_density.sum())
        )
        return Search(likelihood, starts, self._alike, small.has_labels, self._share >= 1)

    def plain_start(self) -> Params:
        """One start from the labels, or else from the residuals; a batch of one."""
        search = self._searcher()
        makers = search.starts.emissions
        return search.starts.made(makers.from_labels if search.labelled else makers.from_bands, 1)

    def _needs_search(self) -> bool:
        settings, statistics = self.settings, self.statistics
        if settings.search == "none" or self.parts.n_regimes == 1:
            return False
        tuned = settings.search != "auto" or bool(settings.search_reps or settings.search_iter)
        return (
            tuned or statistics.n_single_labels < statistics.n_rows or self.parts.labels.error > 0
        )

    def _finish(self, params: Params) -> em.Run:
        settings = self.settings
        run = em.Run(params, self.likelihood.e_step(params), self._watcher)
        if settings.method == "em":
            em.run_em(self.likelihood, run, settings.maxiter, settings.tol)
        else:
            converge(self.likelihood, run, settings.method, settings.maxiter, settings.tol)
        return run

    def rank_key(self, run: em.Run) -> tuple[int, float]:
        """Lower is better."""
        judged = self.parts, run.params, run.stats
        return int(collapsed(*judged).sum()), -float(penalised_llf(*judged)[0])

    def _final(self, exact: bool, *rankings: Ranking) -> BestRun:
        """Finish the leading runs of one search or more."""
        leaders = [(each, place) for each in rankings for place in each.distinct()[:_CANDIDATES]]
        params = Params.join([each.params[[place]] for each, place in leaders])
        flaws, merits = np.array([(each.flaws[at], each.merits[at]) for each, at in leaders]).T
        if not exact:  # the search's ranking need not hold on all the rows
            params, stats = em.run_em_batch(self.likelihood, params, 3, 0)
            merits = penalised_llf(self.parts, params, stats)
        done: list[tuple[em.Run, int]] = []
        for i in np.lexsort((-merits, flaws)):
            if not done or self.rank_key(done[0][0]) >= (flaws[i], -merits[i] - _REACH):
                done.append((self._finish(params[[i]]), i))
                done.sort(key=lambda entry: self.rank_key(entry[0]))
        winner, i = done[0]
        same = (leaders[j] for run, j in done if abs(run.llf - winner.llf) < SAME)
        hits, llf = sum(each.count_at(place) for each, place in same), leaders[i][0].stats.llf
        return BestRun(
            winner, params[[i]], True, hits=hits, passed_over=int((llf > llf[0] + SAME).sum())
        )

    def _canonical_order(self, params: Params) -> Array:
        """Sort each set of interchangeable regimes by its mean of the series, or its variance."""
        order = np.arange(self.parts.n_regimes)
        if self._alike.sum() > len(order):
            emissions = self.parts.emissions
            if self.settings.sort_by == "variance":
                keys = np.linalg.slogdet(emissions.scales(params))[1]
            else:
                stats = self.likelihood.e_step(params[None], complete=True)[0]
                keys = emissions.means(stats, self.scaling.emissions)
            for group in map(np.flatnonzero, np.unique(self._alike, axis=0)):
                order[group] = group[np.argsort(keys[group], kind="stable")]
        return order

    def _winner(self, start: Params | None) -> BestRun:
        settings = self.settings
        if start is not None or not self._needs_search():
            start = self.plain_start() if start is None else start
            return BestRun(self._finish(start), start)
        search, passes = self._searcher(), settings.search_iter or 10
        if settings.search == "random":
            ranking, tried = search.random(settings.search_reps or 5, passes)
            return replace(self._final(search.is_exact, ranking), starts=tried)
        search = search.in_pieces()
        found = [search.thorough(settings.search_reps or 64, passes)]
        if self._share < 1 and (
            more := poorly_fitted_segments(
                self.likelihood.source, self.parts, found[0][0].params[0]
            )
        ):
            found.append(
                self._searcher(*more).in_pieces().thorough(settings.search_reps or 64, passes)
            )
        rankings, counts = zip(*found)
        return replace(self._final(search.is_exact, *rankings), starts=sum(counts))

    def fit(self, start: Params | None, callback: Callable[[Params], object] | None) -> Estimate:
        """Search unless a start is given, then converge."""
        parts, scaling, order = self.parts, self.scaling, np.arange(self.parts.n_regimes)

        def shown(params: Params) -> Params:
            return scaling.to_user(parts.permuted(params, order[None])[0])

        watcher = (lambda params: callback(shown(params[None]))) if callback else None
        if start is not None:
            start = parts.enforce_bounds(scaling.to_standard(start[None]))
        as_asked = self.settings.series_weight == 1 and self.settings.sort_by == "mean"
        live = as_asked and (start is not None or not self._needs_search())
        self._watcher = watcher if live else None
        winner = self._winner(start)
        run = winner.run
        if winner.searched or self.settings.sort_by != "mean":
            order = self._canonical_order(run.params[0])
        if watcher and not live:  # replay the winner, so that the caller sees a single climb
            self._watcher = watcher
            self._finish(winner.start)
        return Estimate(
            params=shown(run.params),
            trace=np.array(run.trace) + scaling.llf_shift,
            best_run=winner,
            occupancy=run.stats.count[0, order],
            floored=self.parts.emissions.floored(run.params)[0, order],
            collapsed=collapsed(self.parts, run.params, run.stats)[0, order],
            narrow=narrow(self.parts, run.params, run.stats)[0, order],
        )
