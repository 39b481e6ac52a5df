"""The two ways to run an E-step in vector lanes."""

from functools import cache
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.parallel import on_threads
from .._kernels import fused, smoother
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample


@cache
def _records(fields: Any, dims: tuple[int, ...]) -> tuple[Params, SufficientStats]:
    params, stats = fields(*dims)
    return Params.of(params), SufficientStats.of(stats)


class LaneStep:
    """A kernel, and a batch of parameters as it reads them."""

    kernels: Any
    dims: Any
    members: Params
    gram = 0  # the size of the Gram matrix that it adds up

    @property
    def stats(self) -> SufficientStats:
        """The record that the kernel writes."""
        return _records(self.kernels.fields, self.dims)[1]

    def run(self, *jobs: Array) -> None:
        """Call the kernel."""
        raise NotImplementedError

    def finish(self, accurate: Array, total: SufficientStats) -> None:
        """Add what the kernel left out, for these [member, sequence]."""


class Fused(LaneStep):
    """The whole step in one kernel, for the kinds of part that it knows."""

    kernels = fused

    def __init__(self, sample: Sample, parts: Parts, params: Params, complete: bool) -> None:
        terms, self.gram = sample.data.shape[1] - 1, parts.emissions.stat_shapes["gram"][-1]
        self.dims = parts.n_regimes, terms, sample.drivers.shape[1], self.gram
        self.members = _records(fused.fields, self.dims)[0].taken_from(params)
        for part in parts:
            part.set_lanes(params, self.members)
        observed = sample.has_density[: 0 if sample.all_have_density else None]
        self._source = sample.data, observed, sample.label_codes, sample.label_table, sample.drivers
        self._options = not parts.emissions.errors.is_normal, sample.has_labels, complete

    def run(self, *jobs: Array) -> None:
        """See ``LaneStep``."""
        fused.fused_sums(self._source, self.dims, self._options, self.members.values, *jobs)


class ChainOnly(LaneStep):
    """The chain in a kernel, between the parts' own evidence and sums. It takes every kind."""

    kernels = smoother

    def __init__(self, sample: Sample, parts: Parts, params: Params) -> None:
        self.dims = parts.n_regimes, parts.n_states, sample.drivers.shape[1]
        self.members = _records(smoother.fields, self.dims)[0].taken_from(params)
        self._sample, self._parts, self._params = sample, parts, params
        self._evidence = np.empty((len(params), parts.n_states, sample.n_rows))

        def fill(rows: slice) -> None:
            self._evidence[..., rows] = parts.log_evidence(sample, rows, params)

        on_threads(fill, parts.blocks(sample, len(params)))
        self._smoothed = np.empty_like(self._evidence)

    def run(self, *jobs: Array) -> None:
        """See ``LaneStep``."""
        source = self._evidence, self._sample.drivers, self._smoothed
        smoother.smooth(source, self.dims, self.members.values, *jobs)

    def finish(self, accurate: Array, total: SufficientStats) -> None:
        """See ``LaneStep``."""
        sample, smoothed = self._sample, self._smoothed
        if not accurate.all():
            smoothed = np.where(np.repeat(accurate, sample.lengths, axis=1)[:, None], smoothed, 0)
        for rows in self._parts.blocks(sample, len(total)):
            self._parts.accumulate(sample, rows, self._params, smoothed[..., rows], total)
