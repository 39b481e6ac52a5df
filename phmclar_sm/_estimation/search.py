"""The search for the best optimum: rounds of many short runs, of which the best go on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._common.arrays import Array, ranges
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.source import InMemory
from .degeneracy import collapsed, penalised_llf
from .em import run_em_batch
from .likelihood import Likelihood
from .starts import Starts

SAME = 0.02  # log-likelihoods this close count as one optimum
_GAIN = 1e-3  # a run stops when a step gains less
_FINAL_PASSES = 40
_PATIENCE = 4  # rounds without a better optimum
_MAX_ROUNDS = 12
_PIECE = 1250
_MANY = 8  # regimes, beyond which a random pair is seldom the one to merge and split
_UNANIMOUS = 16  # leaders of the first round that end the search, if they all reach one optimum


@dataclass(frozen=True)
class Ranking:
    """Runs in order of merit: fewest collapsed regimes, then highest ``penalised_llf``."""

    params: Params
    stats: SufficientStats
    flaws: Array
    merits: Array

    @classmethod
    def ranked(cls, parts: Parts, params: Params, stats: SufficientStats) -> Ranking:
        """Sort a batch."""
        usable = np.isfinite(stats.llf)
        flaws, merits = np.full(len(params), parts.n_regimes + 1), np.full(len(params), -np.inf)
        run = parts, params[usable], stats[usable]
        flaws[usable], merits[usable] = collapsed(*run).sum(axis=1), penalised_llf(*run)
        return cls(params, stats, flaws, merits)[np.lexsort((-merits, flaws))]

    def __getitem__(self, which: Any) -> Ranking:
        return Ranking(*(field[which] for field in vars(self).values()))

    def distinct(self) -> Array:
        """Positions of the best run at each optimum."""
        new = ~np.isclose(self.stats.llf[1:], self.stats.llf[:-1], rtol=0, atol=SAME)
        return np.flatnonzero(np.append(True, new | (np.diff(self.flaws) > 0)))

    def count_at(self, position: int, same: float = SAME) -> int:
        """How many runs reached the same optimum as this one."""
        return int(np.isclose(self.stats.llf, self.stats.llf[position], rtol=0, atol=same).sum())


@dataclass(frozen=True)
class Search:
    """A search on data in memory."""

    likelihood: Likelihood
    starts: Starts
    alike: Array  # which regimes are interchangeable
    labelled: bool
    is_exact: bool  # whether its likelihood is that of all the data

    def in_pieces(self) -> Search:
        """The same, with long sequences cut into independent ones, where that barely matters.

        Short ones stay in the cache, and share out evenly among lanes and threads.
        """
        parts, sample = self.likelihood.parts, self.starts.sample
        may_restart = parts.transitions.allowed.all() and parts.initial.title != "fixed"
        if parts.memory or not may_restart or sample.lengths.max() <= 2 * _PIECE:
            return self
        counts = np.maximum(sample.lengths // _PIECE, 1)
        ends = (
            np.repeat(sample.lengths, counts)
            * ranges(np.ones_like(counts), counts)
            // np.repeat(counts, counts)
        )
        pieces = replace(
            sample, offsets=np.append(0, np.repeat(sample.offsets[:-1], counts) + ends)
        )
        return replace(
            self, likelihood=replace(self.likelihood, source=InMemory([pieces])), is_exact=False
        )

    def _screen(self, params: Params, muted: Array, passes: int) -> tuple[Params, SufficientStats]:
        """Run briefly; ``muted`` members ignore the labels, and are matched to them after."""
        if not self.labelled:
            return run_em_batch(self.likelihood, params, passes, _GAIN)
        params.ignore_labels = muted
        parts = self.likelihood.parts
        held = replace(self.likelihood, held=(parts.labels, parts.labelling))
        params, _ = run_em_batch(held, params, passes, _GAIN)
        free = params[muted]
        if len(free):
            agreement = held.e_step(free, complete=True).agreement
            order = np.array([linear_sum_assignment(a, maximize=True)[1] for a in agreement])
            params.values[muted] = self.starts.rearranged(free, order).values
        params.ignore_labels = 0
        return run_em_batch(self.likelihood, params, passes // 2, _GAIN)

    def _aimed_splits(self, ranking: Ranking, count: int) -> Params:
        """Reuse the regimes that the leader would miss least, to split its widest."""
        starts, best, stats = self.starts, ranking.params[:1], ranking.stats[0]
        spare = np.argsort(-self.likelihood.e_step(starts.without_each(best)).llf)
        widths = starts.parts.emissions.relative_variances(best[0], stats)
        return starts.aimed_splits(best, spare, np.argsort(-stats.count * widths**2), max(count, 1))

    def _round_starts(self, size: int, ranking: Ranking | None) -> tuple[Params, Array]:
        """The starts of a round, and which of them begin without the labels."""
        starts, guided = self.starts, []
        if self.labelled:
            guided.append(starts.made(starts.emissions.from_labels, max(1, size // 8)))
        if ranking is not None:
            guided.append(starts.swaps(ranking.params[:1], self.alike, size // 4))
            if starts.parts.n_regimes > _MANY:
                guided.append(self._aimed_splits(ranking, 7 * size // 8 - sum(map(len, guided))))
            else:
                guided.append(starts.splits(ranking.params[ranking.distinct()[:3]], size // 2))
        keeping = sum(map(len, guided))
        rest = max(size - keeping, 0)
        bands = (rest + 2) // 3 if ranking is None else 0
        blind = [starts.made(starts.emissions.from_bands, bands), starts.at_random(rest // 6)]
        blind.append(starts.made(starts.emissions.from_few_rows, rest - bands - rest // 6))
        params = Params.join(guided + blind)
        return params, np.arange(len(params)) >= keeping + rest // 4

    def thorough(self, size: int, passes: int) -> tuple[Ranking, int]:
        """Alternate new starts with moves from the best so far; also count the starts."""
        parts, ranking, tried, idle = self.likelihood.parts, None, 0, 0
        # The more parameters, the less settled a short run is, and the less a small gain means.
        same = max(SAME, 0.003 * (sum(len(p.names) for p in parts.parameters.values()) - 40))
        patience, final_passes = _PATIENCE, _FINAL_PASSES
        if parts.n_regimes > _MANY:  # aimed moves then gain more than further passes do
            patience, final_passes, passes = patience // 2, final_passes // 4, -(-2 * passes // 3)
        for _ in range(_MAX_ROUNDS):
            starts, muted = self._round_starts(size, ranking)
            tried += len(starts)
            screened = Ranking.ranked(parts, *self._screen(starts, muted, passes))
            params, stats = run_em_batch(
                self.likelihood, screened.params[: max(1, size // 4)], final_passes, _GAIN
            )
            if ranking is None:
                ranking = Ranking.ranked(parts, params, stats)
                if ranking.count_at(0) == len(params) >= _UNANIMOUS and not ranking.flaws[0]:
                    break
                continue
            best = ranking.flaws[0], -ranking.merits[0] - same
            ranking = Ranking.ranked(
                parts,
                Params.join([ranking.params, params]),
                SufficientStats.join([ranking.stats, stats]),
            )
            idle = 0 if (ranking.flaws[0], -ranking.merits[0]) < best else idle + 1
            # The more runs agree on the best value, the less a further round is worth.
            if idle >= patience or idle * ranking.count_at(0, same) >= size // 4 > 0:
                break
        assert ranking is not None
        return ranking, tried

    def random(self, size: int, passes: int) -> tuple[Ranking, int]:
        """The paper's procedure: the likeliest of some short EM runs from random starts."""
        params, stats = run_em_batch(
            self.likelihood, self.starts.at_random(size), passes, 0, accelerate=False
        )
        best = np.argsort(-stats.llf, kind="stable")[:1]
        return Ranking(params, stats, np.zeros(size, int), stats.llf)[best], size
