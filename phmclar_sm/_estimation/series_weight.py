"""Fits that count the series for less than the labels, and the choice of how much less."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._common.parallel import on_threads
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import InMemory
from . import em
from .degeneracy import collapsed
from .likelihood import Likelihood
from .maximum_likelihood import BestRun, Fitter
from .quasi_newton import converge
from .reparametrisation import Reparametrisation
from .search import SAME, Search
from .weighted_likelihood import WeightedLikelihood

WEIGHTS = 1.0, 0.3, 0.1, 0.03, 0.01, 0.003
FOLDS = 5
_ROUGH = 3e-4  # the tolerance of climbs that only compete
_STEPS = 100
_JUMPS = 24  # random restarts around the best optimum, each a few standard errors away


def _folds(sample: Sample) -> Iterator[Array]:
    """Contiguous rows that hold equal shares of the labels."""
    labelled = np.flatnonzero(sample.label_codes)
    firsts = [run[0] for run in np.array_split(labelled, min(FOLDS, len(labelled)))]
    return iter(np.split(np.arange(sample.n_rows), firsts[1:]))


class _Path:
    """The best optimum at each weight in turn, on a sample in memory."""

    def __init__(self, search: Search, sample: Sample, likeliest: Params, bias: float) -> None:
        self.likelihood = replace(search.likelihood, source=InMemory([sample]))
        self._labelled, self._bias = int(np.count_nonzero(sample.label_codes)), bias
        starts = search.starts.on(sample)
        self._rng, makers = starts.rng, starts.emissions
        alone = replace(sample, has_density=sample.has_density & (sample.label_codes > 0))
        fitted, _ = em.run_em_batch(
            replace(self.likelihood, source=InMemory([alone])),
            starts.made(makers.from_labels, 1),
            30,
            1e-3,
        )
        self._starts = [likeliest, fitted, starts.made(makers.from_labelled_levels, 1)]
        self._runs: list[em.Run] = []

    def _weighted(self, weight: float) -> Likelihood:
        if weight * self._bias == 1:
            return self.likelihood
        return WeightedLikelihood.of(self.likelihood, weight * self._bias, self._labelled)

    def _climb(self, likelihood: Likelihood, start: Params) -> None:
        run = em.Run(start, likelihood.e_step(start))
        if np.isfinite(run.stats.values).all():
            converge(likelihood, run, "bfgs", _STEPS, _ROUGH)
            self._runs.append(run)
        self._runs.sort(
            key=lambda r: (collapsed(likelihood.parts, r.params, r.stats).sum(), -r.llf)
        )

    def step(self, weight: float, jumps: int = 0) -> list[em.Run]:
        """Climb from the fixed starts, the last optimum and some jumps; the runs, best first."""
        likelihood, last, self._runs = self._weighted(weight), self._runs[:1], []
        for start in self._starts + [run.params for run in last]:
            self._climb(likelihood, start)
        for reach in np.resize([1.0, 2.0, 3.0], jumps):
            around = Reparametrisation(likelihood, self._runs[0].params[0], self._runs[0].stats[0])
            start, _ = around.at(self._rng.normal(0, reach, around.size))
            self._climb(likelihood, likelihood.parts.enforce_bounds(start[None]))
        return self._runs


class WeightedFitter(Fitter):
    """A fit at ``settings.series_weight``, which may be "auto"."""

    def _scores(self, search: Search, best: Params, bias: float) -> Array:
        """The log probability of held-out labels, by weight."""
        sample = search.starts.sample

        def score(rows: Array) -> Array:
            path = _Path(search, sample.without_labels(rows), best, bias)
            fits = Params.join([path.step(weight)[0].params for weight in WEIGHTS])
            return search.likelihood.e_step(fits).llf - path.likelihood.e_step(fits).llf

        return np.sum(on_threads(score, list(_folds(sample))), axis=0)

    def _winner(self, start: Params | None) -> BestRun:
        weight, scores = self.settings.series_weight, None
        if start is not None and weight != "auto":
            return self._finish_at(weight, start)
        likeliest = super()._winner(start)
        search = self._searcher()
        sample = search.starts.sample
        labelled = np.count_nonzero(sample.label_codes)
        # A subsample keeps more of the labels than of the rows, which the weight makes up for.
        bias = labelled / self.statistics.n_labelled * self.statistics.n_rows / sample.n_rows
        if weight == "auto":
            totals = self._scores(search, likeliest.run.params, bias)
            scores, weight = dict(zip(WEIGHTS, totals.tolist())), WEIGHTS[np.nanargmax(totals)]
        if weight == 1:
            return replace(likeliest, weight_scores=scores)
        path = _Path(search, sample, likeliest.run.params, bias)
        for larger in (each for each in WEIGHTS[1:] if each > weight):
            path.step(larger)
        runs = path.step(weight, _JUMPS)
        winner = self._finish_at(weight, runs[0].params)
        hits = sum(abs(run.llf - runs[0].llf) < SAME for run in runs)
        return replace(
            winner, starts=len(runs), hits=hits, weight_scores=scores, searched=start is None
        )

    def _finish_at(self, weight: float, start: Params) -> BestRun:
        self.likelihood = WeightedLikelihood.of(self.likelihood, weight, self.statistics.n_labelled)
        if self.settings.method == "auto":
            self.settings = replace(self.settings, method="bfgs")
        return BestRun(self._finish(start), start, weight=weight)
