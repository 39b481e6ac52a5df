"""A design under given parameters: where it ends, and what lies ahead of it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._common.arrays import Array, blocks, offsets_of, ranges
from .._filtering.posterior import Posterior, initial_laws
from .._forecasting.mixture import Mixture
from .._forecasting.paths import Paths
from .._inputs.dataset import Dataset, History
from .._inputs.design import Design, fixed_terms
from .._inputs.future import Future
from .._inputs.specification import Specification
from .._parts.records import Params
from .._samples.sample import compact_labels


class FilterOutput:
    """Connects the rows of a design to inference and forecasting."""

    def __init__(self, design: Design, spec: Specification, params: Params) -> None:
        self.design, self.spec, self.params = design, spec, params
        self.parts = spec.parts
        self.posterior = Posterior(design.sample, self.parts, params)

    def one_step(self, rows: slice | Array, probabilities: Array | None = None) -> Mixture:
        """The distribution of rows of the sample given the earlier ones."""
        means = self.design.sample.data[rows, :-1] @ self.params.coef.T
        weights = self.posterior.predicted(rows) if probabilities is None else probabilities[rows]
        variances = np.broadcast_to(self.parts.emissions.variances(self.params), means.shape)
        errors = self.parts.emissions.errors
        return Mixture(errors, self.params, weights, means, variances, np.zeros(len(means), bool))

    def fitted_values(self) -> Array:
        """The one-step mean of every row."""
        return np.concatenate(
            [self.one_step(rows).mean for rows in blocks(len(self.design.sample.codes))]
        )

    def quantile_residuals(self) -> Array:
        """Residuals that are independent standard normal if the model is right."""
        sample = self.design.sample
        scores = [
            self.one_step(rows).normal_scores(sample.data[rows, -1])
            for rows in blocks(len(sample.codes))
        ]
        return np.where(sample.observed, np.concatenate(scores), np.nan)

    def filtered_at(self, rows: Array) -> Array:
        """Filtered probabilities at rows of the dataset; NaN in a presample."""
        design, history = self.design, self.design.data.history
        owners = design.data.timeline.owner_of(rows)
        out = np.full((len(rows), self.parts.k), np.nan)
        past = rows - design.starts[owners]
        modelled = past >= 0
        places = offsets_of(design.ends - design.starts)[owners] + past
        out[modelled] = self.posterior.filtered(places[modelled])
        if history is not None:
            kept = ~modelled & (history.rows[owners] > 0)
            out[kept] = history.filtered[(np.cumsum(history.rows)[owners] + past)[kept]]
        return out

    def _carried_forward(self, column: Array, rows: Array) -> Array:
        """Values at some rows, a missing one replaced by the nearest earlier in its sequence."""
        values = column[rows]
        if np.isnan(values).any():
            owners = self.design.data.timeline.owners
            filled = pd.DataFrame(column).groupby(owners).ffill().groupby(owners).bfill()
            values = filled.fillna(filled.mean()).to_numpy().reshape(column.shape)[rows]
        return values

    def _lags(self, lasts: Array) -> Array:
        return self._carried_forward(
            self.design.data.y, lasts[:, None] - np.arange(self.spec.order)
        )

    @cached_property
    def _anchors(self) -> Array:
        """The last row of each sequence that ends p observed values; forecasts start after it."""
        design, p = self.design, self.spec.order
        y, anchors = design.data.y, design.ends - 1
        earliest = np.maximum(
            design.data.timeline.offsets[:-1] + p - 1, design.starts - design.elapsed - 1
        )
        waiting = np.flatnonzero(design.live)
        while len(waiting):
            gaps = np.isnan(y[anchors[waiting, None] - np.arange(p)])
            broken = gaps.any(axis=1) & (anchors[waiting] > earliest[waiting])
            waiting, gaps = waiting[broken], gaps[broken]
            if len(waiting):  # skip to just before the window's oldest gap
                anchors[waiting] = np.maximum(
                    anchors[waiting] - p + gaps[:, ::-1].argmax(axis=1), earliest[waiting]
                )
        return anchors

    def _laws_after(self, filtered: Array, drivers: Array) -> Array:
        """Laws of the next regime; the initial law where nothing is filtered yet."""
        matrices = self.parts.transitions.matrices(self.params, drivers)
        return initial_laws(self.parts, self.params, matrices, filtered)

    def beyond(self, future: Future, name: str = "future_states") -> tuple[Paths, Array]:
        """The paths after the sample, and which of their rows are the future ones.

        If any of the last p values is missing, they first run through the rows after the anchor.
        """
        design, data = self.design, self.design.data
        chosen = np.flatnonzero(future.timeline.lengths)
        anchors, counts = self._anchors[chosen], future.timeline.lengths[chosen]
        leads = design.ends[chosen] - 1 - anchors
        offsets, lead_rows = offsets_of(leads + counts), ranges(anchors + 1, leads)
        shown = ranges(offsets[:-1] + leads, counts)

        def merged(lead: Array, ahead: Array | float) -> Array:
            out = np.empty((offsets[-1], *lead.shape[1:]))
            out[ranges(offsets[:-1], leads)], out[shown] = lead, ahead
            return out

        time = design.time(ranges(anchors + 1, leads + counts), np.repeat(chosen, leads + counts))
        exog = merged(self._carried_forward(data.exog, lead_rows), future.exog)
        drivers = merged(data.drivers[lead_rows], future.drivers)
        labels = self.parts.labels.weights(data.table, self.params).T[data.codes[lead_rows]]
        paths = Paths(
            self.parts,
            self.params,
            self._laws_after(self.filtered_at(anchors), drivers[offsets[:-1]]),
            self._lags(anchors),
            offsets,
            fixed_terms(self.spec.trend, time, exog),
            drivers,
            merged(labels, future.weights),
            merged(data.y[lead_rows], np.nan),
        )
        _refuse_impossible(paths, shown, future, name)
        return paths, shown

    def from_start(self, future: Future) -> tuple[Paths, Array]:
        """The paths that begin where the modelled rows do."""
        design, counts = self.design, future.timeline.lengths
        chosen = np.flatnonzero(counts)
        offsets = offsets_of(counts[chosen])
        time = design.time(ranges(design.starts, counts), future.timeline.owners)
        carried = design.sample.carried
        if carried is None:
            carried = np.full((len(chosen), self.parts.k), np.nan)
        paths = Paths(
            self.parts,
            self.params,
            self._laws_after(carried, future.drivers[offsets[:-1]]),
            self._lags(design.starts[chosen] - 1),
            offsets,
            fixed_terms(self.spec.trend, time, future.exog),
            future.drivers,
            future.weights,
            np.full(len(time), np.nan),
        )
        _refuse_impossible(paths, np.arange(len(time)), future, "states")
        return paths, np.arange(len(time))

    def tail(self) -> Dataset:
        """The last few rows of each sequence: all that later rows depend on."""
        design, data, spec = self.design, self.design.data, self.spec
        heads, live = data.timeline.offsets[:-1], design.live
        firsts = np.minimum(self._anchors + 1 - max(spec.order, 1), design.ends - spec.hold_back)
        firsts = np.where(live, np.maximum(firsts, heads), heads)
        lengths = design.ends - firsts
        rows = ranges(firsts, lengths)
        elapsed = design.elapsed + design.ends - design.starts
        history = History(lengths * live, elapsed, self.filtered_at(rows[np.repeat(live, lengths)]))
        tail = replace(data.select(rows), history=history)
        lead = rows > np.repeat(np.where(live, self._anchors, design.ends), lengths)
        tail.exog[lead] = self._carried_forward(data.exog, rows[lead])
        return replace(tail, **compact_labels(tail.codes, tail.table))


def _refuse_impossible(paths: Paths, shown: Array, future: Future, name: str) -> None:
    row = paths.first_impossible()
    if row is not None:
        raise ValueError(
            f"{name} is impossible at "
            f"{future.timeline.describe(int(np.searchsorted(shown, row)))}: "
            "the allowed transitions cannot reach that regime by then. Change the scenario."
        )
