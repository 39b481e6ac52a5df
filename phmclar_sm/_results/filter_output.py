"""A design under given parameters: what it says of its rows, and what it hands on to later ones."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array, blocks, offsets_of, ranges
from .._filtering.posterior import Posterior
from .._forecasting.mixture import Mixture
from .._forecasting.normal_scores import normal_scores
from .._inputs.dataset import Dataset, History
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._kernels.states import marginalise_history
from .._parts.records import Params
from .._samples.sample import compact_labels


class FilterOutput:
    """Connects the rows of a design to inference."""

    def __init__(self, design: Design, spec: Specification, params: Params) -> None:
        self.design, self.spec, self.params = design, spec, params
        self.parts = spec.parts
        self.posterior = Posterior(design.sample, self.parts, params)

    def probabilities(self, kind: str) -> Array:
        """The predicted, filtered or smoothed probabilities of the modelled rows."""
        return getattr(self.posterior, kind)()[self.design.modelled]

    def path(self) -> Array:
        """The likeliest regimes of the modelled rows, jointly."""
        return self.posterior.viterbi_path()[self.design.modelled]

    def one_step(self, rows: Array, kind: str = "predicted") -> Mixture:
        """The distribution of modelled rows, with the regimes weighted in one of three ways."""
        modelled = self.design.modelled
        return self._one_step(rows if isinstance(modelled, slice) else modelled[rows], kind)

    def _one_step(self, rows: Array, kind: str = "predicted") -> Mixture:
        emissions, k = self.parts.emissions, self.parts.n_regimes
        means = emissions.conditional_means(self.design.sample, rows, self.params)
        size = means.shape[1]
        if kind == "smoothed":
            weights = self.posterior.smoothed(size)[rows]
        else:
            weights = getattr(self.posterior, kind)(rows, size)
        covs = emissions.covariances(self.params)[np.arange(size) % k]
        covs = np.broadcast_to(covs, (len(means), *covs.shape))
        exact = np.zeros(len(means), bool)
        return Mixture(
            emissions.errors,
            self.params,
            marginalise_history(weights, k),
            weights,
            means,
            covs,
            exact,
        )

    def _blocks(self) -> list[Array]:
        rows = np.arange(len(self.design.sample.label_codes))[self.design.modelled]
        return [rows[block] for block in blocks(len(rows))]

    def fitted_values(self) -> Array:
        """The one-step mean of every modelled row, by [row, series]."""
        return np.concatenate([self._one_step(rows).mean for rows in self._blocks()])

    def quantile_residuals(self) -> Array:
        """Residuals that are independent standard normal if the model is right."""
        sample, emissions, out = self.design.sample, self.parts.emissions, []
        for rows in self._blocks():
            law, scores = self._one_step(rows), np.full((len(rows), emissions.n_series), np.nan)
            residuals = sample.data[rows, None, -emissions.n_series :] - law.means
            scales = law.covs[0] / emissions.errors.variance(self.params)
            complete = np.flatnonzero(sample.all_present[rows]), np.arange(emissions.n_series)
            for at, seen in complete, *sample.partly_missing(rows):
                given = residuals[at][..., seen], scales[:, seen[:, None], seen]
                found = normal_scores(emissions.errors, self.params, law.weights[at], *given)
                scores[at[:, None], seen] = found
            out.append(scores)
        return np.concatenate(out)

    @property
    def remembered(self) -> int:
        """The states that a later row depends on."""
        return self.parts.n_regimes ** max(self.parts.memory, 1)

    def filtered_at(self, rows: Array, size: int | None = None) -> Array:
        """Filtered probabilities at rows of the dataset; NaN before the chain begins."""
        design, history, size = self.design, self.design.data.history, size or self.parts.n_regimes
        owners = design.data.timeline.owner_of(rows)
        out = np.full((len(rows), size), np.nan)
        past = rows - design.firsts[owners]
        modelled = past >= 0
        places = offsets_of(design.ends - design.firsts)[owners] + past
        out[modelled] = self.posterior.filtered(places[modelled], size)
        if history is not None:
            kept = ~modelled & (history.rows[owners] > 0)
            out[kept] = marginalise_history(
                history.filtered[(np.cumsum(history.rows)[owners] + past)[kept]], size
            )
        return out

    def carried_forward(self, columns: Array, rows: Array) -> Array:
        """Values at some rows, a missing one replaced by the nearest earlier in its sequence."""
        values = columns[rows]
        if np.isnan(values).any():
            owners = self.design.data.timeline.owners
            filled = pd.DataFrame(columns).groupby(owners).ffill().groupby(owners).bfill()
            values = filled.fillna(filled.mean()).to_numpy()[rows]
        return values

    def anchors_at(self, lasts: Array, owners: Array, window: int) -> Array:
        """For each of some rows, the latest up to it that ends ``window`` complete rows."""
        design, anchors = self.design, lasts.copy()
        earliest = design.data.timeline.offsets[:-1] + window - 1
        earliest = np.maximum(earliest, design.starts - design.elapsed - 1)[owners]
        waiting = np.flatnonzero(design.live[owners] & (window > 0))
        while len(waiting := waiting[anchors[waiting] > earliest[waiting]]):
            gaps: Any = np.isnan(
                design.data.values[anchors[waiting, None] - np.arange(window)]
            ).any(axis=2)
            waiting, gaps = waiting[gaps.any(axis=1)], gaps[gaps.any(axis=1)]
            # Skip to just before the window's oldest gap.
            skipped = anchors[waiting] - window + gaps[:, ::-1].argmax(axis=1)
            anchors[waiting] = np.maximum(skipped, earliest[waiting])
        return anchors

    @cached_property
    def anchors(self) -> Array:
        """The last row of each sequence that ends p complete rows; forecasts start after it."""
        ends = self.design.ends
        return self.anchors_at(ends - 1, np.arange(len(ends)), self.spec.order)

    def first_needed(self, lasts: Array, owners: Array) -> Array:
        """The earliest row that rows after each of these depend on, or that a nowcast shows."""
        spec, window = self.spec, max(self.spec.order, self.parts.emissions.n_series > 1)
        anchors = self.anchors_at(lasts, owners, window)
        firsts = np.minimum(anchors + 1 - max(spec.order, 1), lasts + 1 - spec.hold_back)
        return np.maximum(firsts, self.design.data.timeline.offsets[owners])

    def tail(self) -> Dataset:
        """The last few rows of each sequence: all that later rows depend on."""
        design, data, live = self.design, self.design.data, self.design.live
        firsts = self.first_needed(design.ends - 1, np.arange(len(live)))
        firsts = np.where(live, firsts, data.timeline.offsets[:-1])
        lengths = design.ends - firsts
        rows = ranges(firsts, lengths)
        elapsed = design.elapsed + design.ends - design.starts
        filtered = self.filtered_at(rows[np.repeat(live, lengths)], self.remembered)
        tail = replace(data.select(rows), history=History(lengths * live, elapsed, filtered))
        lead = rows > np.repeat(np.where(live, self.anchors, design.ends), lengths)
        tail.exog[lead] = self.carried_forward(data.exog, rows[lead])
        return replace(tail, **compact_labels(tail.label_codes, tail.label_table))
