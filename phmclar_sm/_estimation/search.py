"""The search for the best optimum: rounds of many short EM runs, of which the best go on.

Short runs from many starts follow Biernacki, Celeux and Govaert (2003). Later rounds also move away
from the best optima so far, by the splits and merges of Ueda et al. (2000).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._common.arrays import Array, offsets_of
from .._parts.parts import Parts
from .._parts.records import Params
from .._parts.transitions.initial import KnownInitial
from .._samples.sample import Sample
from .degeneracy import rank_keys
from .em import run_em_batch
from .objective import Evaluation, Objective
from .starts import Starts

SAME_OPTIMUM = 0.02  # objectives this close count as one optimum
_FEW_PARAMS = 40
_TOLERANCE_PER_PARAM = 0.003  # beyond those few
_MIN_GAIN = 1e-3  # a run stops when a step gains less
_LONG_ITERATIONS = 40  # for the best quarter of a round
_PATIENCE = 4  # rounds without a better optimum
_MAX_ROUNDS = 12
_UNANIMOUS = 16  # long runs of the first round that end the search, if all reach one optimum
_MANY_REGIMES = 8  # beyond this, a random pair is seldom the one to merge and split
_SHORT_SEQUENCE_ROWS = 1250
_NEGLIGIBLE_SHARE = 0.005  # of the rows


def _ignoring_incomplete_rows(sample: Sample) -> Sample:
    """Leave out the rows that lack some series, if they are very few.

    Each pattern of missing series costs about as much as a thousand complete rows.
    """
    n_complete = np.count_nonzero(sample.is_complete)
    n_incomplete = np.count_nonzero(sample.has_density) - n_complete
    if not 0 < n_incomplete <= _NEGLIGIBLE_SHARE * n_complete:
        return sample
    series_has_density = np.repeat(sample.is_complete[:, None], sample.n_series, axis=1)
    return replace(sample, has_density=sample.is_complete, series_has_density=series_has_density)


def _as_short_sequences(sample: Sample, parts: Parts) -> Sample:
    """Cut long sequences into independent ones, if that barely changes the model.

    Short sequences stay in the processor's cache, and divide evenly among lanes and threads.
    """
    can_restart = parts.transitions.allowed.all() and not isinstance(parts.initial, KnownInitial)
    if parts.memory or not can_restart or sample.lengths.max() <= 2 * _SHORT_SEQUENCE_ROWS:
        return sample
    lengths = []
    for length in sample.lengths:
        n_pieces = max(length // _SHORT_SEQUENCE_ROWS, 1)
        lengths.append(np.diff(length * np.arange(n_pieces + 1) // n_pieces))
    return replace(sample, offsets=offsets_of(np.concatenate(lengths)))


@dataclass(frozen=True)
class Ranking:
    """The ends of a search's long runs, best first.

    Attributes
    ----------
    runs : Evaluation
    keys : list of (int, float)
        What they are sorted by; see ``rank_keys``.
    n_starts : int
        The number of starts that the search has tried.
    """

    runs: Evaluation
    keys: list[tuple[int, float]]
    n_starts: int

    @classmethod
    def of(cls, parts: Parts, runs: Evaluation, n_starts: int) -> Ranking:
        """Sort a batch."""
        keys = rank_keys(parts, runs)
        order = sorted(range(len(keys)), key=keys.__getitem__)
        return cls(runs[order], sorted(keys), n_starts)

    def distinct_optima(self) -> Array:
        """Return the position of the best run at each optimum."""
        values = self.runs.value
        is_lower = ~np.isclose(values[1:], values[:-1], rtol=0, atol=SAME_OPTIMUM)
        has_more_collapsed = np.diff([n_collapsed for n_collapsed, _ in self.keys]) > 0
        return np.flatnonzero(np.append(True, is_lower | has_more_collapsed))

    def count_at(self, position: int, tolerance: float = SAME_OPTIMUM) -> int:
        """Return how many runs reached the optimum of the run at some position."""
        values = self.runs.value
        return int(np.isclose(values, values[position], rtol=0, atol=tolerance).sum())


@dataclass(frozen=True)
class Search:
    """A search on one sample in memory.

    Attributes
    ----------
    objective : Objective
    starts : Starts
        The maker of starting values, which holds the sample.
    exchangeable : ndarray of bool, shape (K, K)
        Which regimes can be swapped without changing the objective.
    uses_all_data : bool
        Whether the objective is that of all the data.
    """

    objective: Objective
    starts: Starts
    exchangeable: Array
    uses_all_data: bool

    def simplified(self) -> Search:
        """Return a search on a sample that is faster to filter, and has nearly the same optima."""
        sample = self.starts.sample
        simpler = _as_short_sequences(_ignoring_incomplete_rows(sample), self.objective.parts)
        if simpler is sample:
            return self
        return replace(self, objective=self.objective.on(simpler), uses_all_data=False)

    def _targeted_splits(self, best: Evaluation, count: int) -> Params:
        """Return starts that reuse the least needed regimes to split the widest ones."""
        without_each = self.objective.evaluate(self.starts.without_each_regime(best.params))
        variances = self.objective.parts.emissions.relative_variances(best.params, best.stats)
        least_needed = np.argsort(-without_each.value)
        widest = np.argsort(-(best.stats.count * variances**2)[0])
        return self.starts.targeted_splits(best.params, least_needed, widest, max(count, 1))

    def _starts_of_round(self, size: int, ranking: Ranking | None) -> tuple[Params, Array]:
        """Return about ``size`` starts, and which of them should at first ignore the labels.

        Guided starts come from the labels or from the best optima so far. The rest are unguided,
        and three quarters of those ignore the labels.
        """
        starts, regressions = self.starts, self.starts.regressions
        guided = []
        if starts.sample.has_labels:
            guided.append(starts.make(regressions.from_labels, max(1, size // 8)))
        if ranking is not None:
            best = ranking.runs[:1]
            guided.append(starts.swaps(best.params, self.exchangeable, size // 4))
            if starts.parts.n_regimes > _MANY_REGIMES:
                guided.append(self._targeted_splits(best, 7 * size // 8 - sum(map(len, guided))))
            else:
                top_three = ranking.runs.params[ranking.distinct_optima()[:3]]
                guided.append(starts.splits(top_three, size // 2))

        n_guided = sum(map(len, guided))
        n_unguided = max(size - n_guided, 0)
        n_bands = math.ceil(n_unguided / 3) if ranking is None else 0
        n_random = n_unguided // 6
        unguided = [
            starts.make(regressions.from_bands, n_bands),
            starts.at_random(n_random),
            starts.make(regressions.from_few_rows, n_unguided - n_bands - n_random),
        ]
        ignore_labels = np.arange(n_guided + n_unguided) >= n_guided + n_unguided // 4
        return Params.join(guided + unguided), ignore_labels

    def _short_runs(self, starts: Params, ignore_labels: Array, n_iterations: int) -> Evaluation:
        """Run EM briefly. Members that ignore the labels are then matched to them, and go on.

        An unguided start numbers its regimes arbitrarily, so they may contradict the labels. The
        matching is the permutation of its regimes that agrees with the most labels.
        """
        objective, parts = self.objective, self.objective.parts
        if not self.starts.sample.has_labels:
            return run_em_batch(objective, starts, n_iterations, _MIN_GAIN)
        starts.ignore_labels = ignore_labels
        frozen = replace(objective, frozen_parts=(parts.labels, parts.labelling))
        params = run_em_batch(frozen, starts, n_iterations, _MIN_GAIN).params
        if ignore_labels.any():
            unmatched = params[ignore_labels]
            agreement = objective.evaluate(unmatched, all_stats=True).stats.agreement
            order = np.array([linear_sum_assignment(a, maximize=True)[1] for a in agreement])
            params.values[ignore_labels] = self.starts.permuted(unmatched, order).values
        params.ignore_labels = 0
        return run_em_batch(objective, params, n_iterations // 2, _MIN_GAIN)

    def in_rounds(self, size: int, n_iterations: int) -> Ranking:
        """Run rounds of ``size`` starts for ``n_iterations``, until a better optimum is unlikely.

        The best quarter of each round runs for longer, and joins the ranking.
        """
        parts = self.objective.parts
        n_params = sum(len(field.names) for field in parts.fields.values())
        # The more parameters, the less converged a run is, and the less a small gain means.
        tolerance = max(SAME_OPTIMUM, _TOLERANCE_PER_PARAM * (n_params - _FEW_PARAMS))
        min_gain = max(_MIN_GAIN, tolerance / _LONG_ITERATIONS)
        patience, long_iterations = _PATIENCE, _LONG_ITERATIONS
        if parts.n_regimes > _MANY_REGIMES:  # targeted splits then gain more than iterations do
            patience //= 2
            long_iterations //= 4
            n_iterations = math.ceil(2 * n_iterations / 3)

        ranking = None
        idle_rounds = 0
        for _ in range(_MAX_ROUNDS):
            starts, ignore_labels = self._starts_of_round(size, ranking)
            short = Ranking.of(parts, self._short_runs(starts, ignore_labels, n_iterations), 0)
            leaders = short.runs.params[: max(1, size // 4)]
            runs = run_em_batch(self.objective, leaders, long_iterations, min_gain)
            if ranking is None:
                ranking = Ranking.of(parts, runs, len(starts))
                n_collapsed, _ = ranking.keys[0]
                if ranking.count_at(0) == len(runs) >= _UNANIMOUS and not n_collapsed:
                    break
                continue

            n_collapsed, loss = ranking.keys[0]
            all_runs = Evaluation.join([ranking.runs, runs])
            ranking = Ranking.of(parts, all_runs, ranking.n_starts + len(starts))
            has_improved = ranking.keys[0] < (n_collapsed, loss - tolerance)
            idle_rounds = 0 if has_improved else idle_rounds + 1
            # The more runs agree on the best value, the less a further round is worth.
            n_confirmations = idle_rounds * ranking.count_at(0, tolerance)
            is_confirmed = size >= 4 and n_confirmations >= size // 4
            if idle_rounds >= patience or is_confirmed:
                break
        assert ranking is not None
        return ranking

    def at_random(self, size: int, n_iterations: int) -> Ranking:
        """Follow Dama and Sinoquet: keep the likeliest of some short runs from random starts."""
        starts = self.starts.at_random(size)
        runs = run_em_batch(self.objective, starts, n_iterations, 0, accelerate=False)
        return Ranking.of(self.objective.parts, runs[[int(np.argmax(runs.value))]], size)
