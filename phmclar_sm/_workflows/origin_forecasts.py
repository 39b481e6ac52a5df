"""What was known at each origin of a backtest, and what a fit then said."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import Notice, capture_warnings
from .._forecasting.mixture import Mixture
from .._inputs.dataset import BY_ROW, Dataset, History
from .._inputs.design import build_design
from .._inputs.future import Future
from .._inputs.specification import Specification
from .._models.model import PHMCLARModel
from .._parts.records import Params
from .._results.continuation import beyond, last_regimes
from .._results.filter_output import FilterOutput
from .._samples.sample import compact_labels

_ROWS = 1 << 20  # of the origins that are filtered side by side


@dataclass(frozen=True, eq=False)
class OriginForecasts:
    """What was said at some origins, by row of the whole dataset."""

    rows: Array
    nowcasts: Array
    rates: Array  # the chance of a label in each regime
    named: Array  # which regimes had labels
    origins: Array
    targets: Array
    forecasts: Array  # [target, series]: mean, deviation, outcome, CRPS, and the quantiles


@dataclass(frozen=True, eq=False)
class Replay:
    """All the data. Fits and filters see only the copies that ``_seen`` cuts from it."""

    data: Dataset
    spec: Specification
    clock: Array  # each row's rank in time, common to all sequences
    steps: int
    levels: tuple[float, ...]
    label_delay: int
    release_delays: Array
    window: int | None
    fit_kwargs: dict[str, Any]
    fixed: dict[str, float]

    def _seen(self, data: Dataset, spec: Specification | None, delayed: bool = True) -> Dataset:
        """Some rows without what comes late, or the labels that a fit has no place for."""
        line, codes, values = data.timeline, data.label_codes, data.values
        age = np.repeat(line.lengths, line.lengths) - 1 - line.positions if delayed else 2**62
        shown = np.broadcast_to(age >= self.label_delay, codes.shape)
        if spec is not None and (spec.labelling == "selective" or spec.label_error != 0):
            usable = spec.in_use if spec.labelling == "selective" else spec.parts.labels.in_use
            shown = shown & ((codes == 0) | (data.label_table @ usable > 0)[codes])
        values = np.where(np.reshape(age, (-1, 1)) >= self.release_delays, values, np.nan)
        labels = compact_labels(codes * shown, data.label_table)
        return replace(
            data, y=values.reshape(data.y.shape), reviewed=data.reviewed & shown, **labels
        )

    def _rows(self, opening: int, origin: int) -> Array:
        return np.flatnonzero((self.clock >= opening) & (self.clock <= origin))

    def _fit(self, opening: int, origin: int) -> tuple[Specification, Params]:
        data, spec = self.data.select(self._rows(opening, origin)), self.spec.unsettled()
        began_earlier = (
            self.clock[self.data.timeline.offsets[:-1][data.timeline.lengths > 0]] < opening
        )
        if began_earlier.any() and not isinstance(spec.initial, str):
            spec = replace(spec, initial="auto")  # the law that was given is that of the first row
        with capture_warnings():  # sequences that have only just begun are no cause for alarm
            model = PHMCLARModel._from_dataset(self._seen(data, None), spec)
        return model._spec, model.fit_constrained(self.fixed, **self.fit_kwargs)._params

    def _filter(self, data: Dataset, spec: Specification, params: Params) -> FilterOutput:
        with capture_warnings():
            filtered = FilterOutput(build_design(data, spec), spec, params)
        filtered.design.refuse_impossible(filtered.posterior.llf_obs, "the fitted transitions.")
        return filtered

    def _say(self, filtered: FilterOutput, lasts: Array, current: Array) -> OriginForecasts:
        """Forecast the ``current`` sequences, which end at the rows ``lasts`` of all the data."""
        data, line, spec = self.data, self.data.timeline, filtered.spec
        current = current & filtered.design.live
        counts = current * np.minimum(
            self.steps, line.offsets[line.owner_of(lasts) + 1] - 1 - lasts
        )
        targets = ranges(lasts + 1, counts)
        outcomes = data.values[targets]
        table = np.empty((*outcomes.shape, 4 + len(self.levels)))
        if len(targets):
            ahead = replace(
                filtered.design.data.timeline, times=line.times[targets], offsets=offsets_of(counts)
            )
            hidden = np.ones((len(targets), spec.parts.n_regimes))
            paths, shown = beyond(
                filtered, Future(ahead, data.exog[targets], data.drivers[targets], hidden)
            )
            law = Mixture.ahead(paths)
            table[..., 4:], crps = law.quantiles_and_crps(shown, self.levels, outcomes)
            table[..., :4] = np.dstack(
                [law.mean[shown], np.sqrt(law.variance[shown]), outcomes, crps]
            )
        nowcasts = last_regimes(filtered, np.flatnonzero(current))
        rates, named = (
            np.broadcast_to(by_regime, nowcasts.shape)
            for by_regime in (getattr(filtered.params, "label_rate", 1.0), spec.in_use)
        )
        return OriginForecasts(
            lasts[current], nowcasts, rates, named, np.repeat(lasts, counts), targets, table
        )

    def _at(
        self, opening: int, origin: int, spec: Specification, params: Params
    ) -> OriginForecasts:
        rows = self._rows(opening, origin)
        filtered = self._filter(self._seen(self.data.select(rows), spec), spec, params)
        lasts = rows[filtered.design.ends - 1]
        return self._say(filtered, lasts, self.clock[lasts] == origin)

    def _tails(self, whole: FilterOutput, lasts: Array) -> Iterator[tuple[Dataset, Array]]:
        """For each origin, a sequence of its last rows, of which the first are filtered already."""
        design, data = whole.design, whole.design.data
        owners = data.timeline.owner_of(lasts)
        cuts = lasts - max(self.label_delay, self.release_delays.max(), 1)
        heads, begun = data.timeline.offsets[owners], cuts >= design.starts[owners]
        firsts = heads.copy()
        firsts[begun] = whole.first_needed(cuts[begun], owners[begun])
        lengths, past = lasts + 1 - firsts, (cuts + 1 - firsts) * begun
        elapsed = (cuts + 1 - design.starts[owners]) * begun
        for some in np.split(
            np.arange(len(lasts)), 1 + np.flatnonzero(np.diff(lengths.cumsum() // _ROWS))
        ):
            rows, offsets = ranges(firsts[some], lengths[some]), offsets_of(lengths[some])
            line = replace(
                data.timeline, times=data.timeline.times[rows], offsets=offsets, keys=pd.Index(some)
            )
            filtered = whole.filtered_at(ranges(firsts[some], past[some]), whole.remembered)
            history = History(past[some], elapsed[some], filtered)
            columns = {name: getattr(data, name)[rows] for name in BY_ROW}
            yield replace(data, timeline=line, history=history, **columns), lasts[some]

    def _in_one_pass(
        self, opening: int, origins: range, spec: Specification, params: Params
    ) -> list[OriginForecasts] | None:
        """All the origins from one filter; None if filling a gap could mix up what they know."""
        rows, found = self._rows(opening, origins[-1]), []
        data = self._seen(self.data.select(rows), spec, delayed=False)
        if np.isnan(data.exog).any():
            return None
        whole = self._filter(data, spec, params)
        modelled = whole.design.rows
        for tails, lasts in self._tails(whole, modelled[self.clock[rows[modelled]] >= origins[0]]):
            filtered = self._filter(self._seen(tails, spec), spec, params)
            lags = filtered.anchors[filtered.design.live, None] - np.arange(spec.order)
            if np.isnan(filtered.design.data.values[lags]).any():
                return None
            found.append(self._say(filtered, rows[lasts], np.ones(len(lasts), bool)))
        return found

    def run(self, origins: range) -> tuple[list[OriginForecasts], list[Notice], int]:
        """Fit at the first origin, and keep that fit for the others."""
        opening, origin = 0 if self.window is None else origins[0] - self.window + 1, origins[0]
        try:
            with capture_warnings() as notices:
                fit = self._fit(opening, origin)
            found = None
            if len(origins) > 1:
                with suppress(ValueError):  # taken one by one, the origin at fault is named
                    found = self._in_one_pass(opening, origins, *fit)
            if found is None:
                found = []
                for origin in origins:
                    found.append(self._at(opening, origin, *fit))
        except ValueError as error:
            place = self.data.timeline.describe(int(np.argmax(self.clock == origin)))
            raise ValueError(
                f"The backtest fails at origin {place}; "
                f"a later start or longer window may help. {error}"
            ) from None
        return found, notices, len(origins)
