"""From data to the maximum-likelihood estimate, wherever the data live."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._records import Params, Sample, Spec
from .._typing import Array
from . import em
from .pilot import PILOT_ROWS, subsample
from .polish import polish
from .scaling import Census, standard_problem
from .search import SAME, Field, Search, collapsed, floored, narrow
from .source import Parts, Source
from .starts import Starts
from .updates import constrain

_FINALISTS = 4
_REACH = 0.5  # how far behind a finalist may be and still overtake when polished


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


@dataclass(frozen=True)
class Estimate:
    """A finished fit, in the user's units."""

    params: Params
    trace: Array
    converged: bool
    starts: int
    starts_at_best: int
    passed_over: int  # runs of higher likelihood that were rejected as collapsed
    occupancy: Array
    floored: Array
    collapsed: Array
    narrow: Array


def interchangeable(spec: Spec, census: Census) -> Array:
    """[i, j]: swapping regimes i and j leaves the likelihood as it is."""
    alike = census.alike & (spec.initial == spec.initial[:, None])
    for i, j in np.argwhere(alike & ~spec.allowed.all()):
        order = np.arange(spec.dims.k)
        order[[i, j]] = j, i
        alike[i, j] = (spec.allowed[np.ix_(order, order)] == spec.allowed).all()
    return alike


class Fitter:
    """One fit of one model to one source."""

    def __init__(
        self,
        source: Source,
        spec: Spec,
        census: Census,
        settings: Settings,
        on_pass: Callable[[], object] | None = None,
    ) -> None:
        self.spec, self.census, self.settings = spec, census, settings
        problem, self.scaling = standard_problem(source, spec, census)
        self.problem = replace(problem, on_pass=on_pass)
        self._level = self.scaling.data[:, -1]
        self._alike = interchangeable(spec, census)
        # With many rows missing or many parameters, the pilot must be longer.
        self._share = max(PILOT_ROWS, 50 * spec.free_coefs) / max(census.nobs, 1)

    def _searcher(self) -> Search:
        parts = self.problem.source.map(subsample, self._share, self.settings.seed)
        pilot = Sample.join(parts)
        if not pilot.observed.any():
            pilot = Sample.join(self.problem.source.map(subsample, 1, 0))
        # Order sequences by content, so that their names and partitions do not steer the search.
        size = np.add.reduceat(
            np.where(pilot.observed, pilot.data[:, -1] ** 2, 0), pilot.offsets[:-1]
        )
        pilot = pilot.take(np.argsort(size, kind="stable"))
        starts = Starts(pilot, self.spec, self._level, np.random.default_rng(self.settings.seed))
        problem = replace(self.problem, source=Parts([pilot]), nobs=int(pilot.observed.sum()))
        return Search(problem, starts, self._alike, pilot.labelled)

    def plain_start(self) -> Params:
        """One start from the labels, or else from the residuals; a batch of one."""
        search = self._searcher()
        return search.starts.from_labels(1) if search.labelled else search.starts.from_bands(1)

    def _needs_search(self) -> bool:
        settings, census = self.settings, self.census
        if settings.search == "none" or self.spec.dims.k == 1:
            return False
        tuned = (settings.search, settings.search_reps, settings.search_iter) != (
            "auto",
            None,
            None,
        )
        return tuned or census.certain < census.rows or self.spec.label_error != 0

    def _finish(self, params: Params, callback: Callable[[Params], object] | None) -> em.Run:
        settings = self.settings
        run = em.Run(params, self.problem.expect(params), callback)
        if settings.method == "em":
            em.climb(self.problem, run, settings.maxiter, settings.tol)
        else:
            polish(self.problem, run, settings.method, settings.maxiter, settings.tol)
        return run

    def _flaws(self, run: em.Run) -> int:
        return int(collapsed(self.spec, run.params, run.sums).sum())

    def _final(self, field: Field) -> tuple[em.Run, Params, int]:
        """Finish the leading runs; return the winner, its start and how many runs share it."""
        places = field.distinct()[:_FINALISTS]
        params, llf = field.params[places], field.sums.llf[places]
        if self._share < 1:  # the pilot's ranking need not hold on all the rows
            params, sums = em.race(self.problem, params, 3, 0)
            llf = sums.llf
        done: list[tuple[em.Run, int]] = []
        for i in np.lexsort((-llf, field.flaws[places])):
            if done:
                lead = done[0][0]
                if (self._flaws(lead), -lead.llf) < (field.flaws[places[i]], -llf[i] - _REACH):
                    continue
            done.append((self._finish(params[[i]], None), i))
            done.sort(key=lambda entry: (self._flaws(entry[0]), -entry[0].llf))
        winner, i = done[0]
        hits = sum(field.count_at(places[j]) for run, j in done if abs(run.llf - winner.llf) < SAME)
        return winner, params[[i]], hits

    def _canonical_order(self, params: Params) -> Array:
        """Sort each set of interchangeable regimes by its mean of the series."""
        order = np.arange(self.spec.dims.k)
        if self._alike.sum() > len(order):
            sums = self.problem.expect(params[None], complete=True)[0]
            means = sums.totals @ self._level / np.maximum(sums.count, 1e-300)
            for group in map(np.flatnonzero, np.unique(self._alike, axis=0)):
                order[group] = group[np.argsort(means[group], kind="stable")]
        return order

    def fit(self, start: Params | None, callback: Callable[[Params], object] | None) -> Estimate:
        """Search unless a start is given, then converge."""
        settings, scaling = self.settings, self.scaling
        order, tried, hits, passed_over = np.arange(self.spec.dims.k), 1, 1, 0

        def report(params: Params) -> None:
            assert callback is not None
            callback(scaling.to_user(params[None].permuted(order[None])[0]))

        watcher = report if callback else None
        if start is not None:
            run = self._finish(constrain(self.spec, scaling.to_standard(start[None])), watcher)
        elif not self._needs_search():
            run = self._finish(self.plain_start(), watcher)
        else:
            search = self._searcher()
            if settings.search == "random":
                field, tried = search.random(settings.search_reps or 5, settings.search_iter or 10)
                field = Field(field.params[:1], field.sums[:1], field.flaws[:1])
            else:
                field, tried = search.thorough(
                    settings.search_reps or 64, settings.search_iter or 10
                )
            run, begun, hits = self._final(field)
            passed_over = int(
                np.sum((field.flaws > field.flaws[0]) & (field.sums.llf > field.sums.llf[0]))
            )
            order = self._canonical_order(run.params[0])
            if watcher:  # replay the winner, so that the caller sees a single climb
                self._finish(begun, watcher)
        return Estimate(
            params=scaling.to_user(run.params.permuted(order[None])[0]),
            trace=np.array(run.trace) + scaling.llf_shift,
            converged=run.converged,
            starts=tried,
            starts_at_best=hits,
            passed_over=passed_over,
            occupancy=run.sums.count[0, order],
            floored=floored(run.params)[0, order],
            collapsed=collapsed(self.spec, run.params, run.sums)[0, order],
            narrow=narrow(self.spec, run.params, run.sums)[0, order],
        )
