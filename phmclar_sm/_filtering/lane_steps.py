"""Calling the two kernels that run in lanes, and checking their results.

A cost is a rough number of multiplications. Costs decide only how the work is divided.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .._common.parallel import map_on_threads, thread_count
from .._kernels import fused, smoother
from .._kernels.lane_jobs import (
    READ_START,
    READ_STOP,
    Jobs,
    Layout,
    Sizes,
    get_workspace,
    new_block,
)
from .._kernels.lanes import LANES
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample

TOLERANCE = 1e-11  # the relative error up to which a job counts as accurate
MAX_COST_PER_CALL = 1 << 28  # Python sees an interrupt only between calls of a kernel
MAX_SCRATCH_VALUES = 1 << 22  # 32 MiB
_MIN_COST_PER_THREAD = 1 << 21
_MIN_LLF = -1e280  # anything lower comes from the lanes' stand-in for the log of zero

# Empty arrays for the attributes of `Jobs` that a run does not use.
_NO_BOUNDARIES = np.empty((0, 0, 0, 0, 0))
_NO_FINAL_BETA = np.empty((0, 0, 0))
_NO_TRANSFERS = np.empty((0, 0, 0, 0))

_LayoutFunction = Callable[[Sizes, int], Layout]


def cost_per_row(sample: Sample, parts: Parts, n_gram_terms: int) -> int:
    """Estimate the cost of one row of one job."""
    chain_cost = 3 * parts.n_regimes * (1 + sample.drivers.shape[1]) ** 2
    regression_cost = (sample.data.shape[1] - 1) * (1 + n_gram_terms)
    exp_cost = 20
    return parts.n_states * (chain_cost + regression_cost + exp_cost)


def vectors_per_row(sample: Sample, n_regimes: int, n_states: int) -> int:
    """Estimate how many vectors of the workspace one row takes."""
    matrix_size = n_regimes**2 if sample.drivers.shape[1] else 0
    return n_states + sample.data.shape[1] + matrix_size


def _shapes_by_name(records: Iterable[NamedTuple]) -> dict[str, tuple[int, ...]]:
    return {name: shape for record in records for name, shape in record._asdict().items()}


@cache
def _kernel_records(layout: _LayoutFunction, sizes: Sizes) -> tuple[Params, SufficientStats]:
    """Return records with the fields that a kernel reads and writes, in its order."""
    shapes = layout(sizes, 0)
    params = Params.from_shapes(_shapes_by_name(shapes.params))
    return params, SufficientStats.from_shapes(_shapes_by_name(shapes.sums))


@lru_cache(maxsize=256)
def _workspace_size(layout: _LayoutFunction, sizes: Sizes, n_rows: int) -> int:
    """Count the vectors that a kernel needs for pieces of up to ``n_rows`` rows."""
    records = [record for group in layout(sizes, n_rows) for record in group]
    return sum(math.prod(shape) for record in records for shape in record)


class LaneStep(ABC):
    """A kernel that runs in lanes, made ready for one sample and one batch of parameters.

    Attributes
    ----------
    sizes : Sizes
        The sizes of the model.
    params : Params
        The batch, with the fields that the kernel reads.
    row_cost : int
        The cost of one row of one job.
    """

    _inputs: fused.FusedInputs | smoother.SmootherInputs

    def __init__(
        self,
        kernel: Callable[..., None],
        layout: _LayoutFunction,
        sample: Sample,
        parts: Parts,
        params: Params,
        n_gram_terms: int = 0,
    ) -> None:
        self._kernel = kernel
        self._layout = layout
        self._parts = parts
        self._model_params = params
        self.sizes = Sizes(
            n_regimes=parts.n_regimes,
            n_states=parts.n_states,
            n_drivers=sample.drivers.shape[1],
            n_series=parts.emissions.n_series,
            n_terms=sample.data.shape[1] - parts.emissions.n_series,
            n_gram_terms=n_gram_terms,
        )
        kernel_params, self._kernel_stats = _kernel_records(layout, self.sizes)
        self.params = kernel_params.taken_from(params)
        self.row_cost = cost_per_row(sample, parts, n_gram_terms)

    def run(
        self,
        pieces: Array,
        initial: Array,
        boundaries: Array = _NO_BOUNDARIES,
        final_beta: Array = _NO_FINAL_BETA,
        transfers: Array = _NO_TRANSFERS,
    ) -> tuple[SufficientStats, Array]:
        """Run every piece under every member of the batch.

        Parameters
        ----------
        pieces, initial, boundaries, final_beta, transfers : ndarray
            As in ``Jobs``, except that one initial distribution may serve all the pieces.

        Returns
        -------
        stats : SufficientStats
            The kernel's sums, for a batch of shape (n_members, n_pieces).
        is_accurate : ndarray of shape (n_members, n_pieces)
            Whether the job's rows are possible, and underflow did not affect its sums.
        """
        n_members = len(self.params)
        lengths = pieces[:, READ_STOP] - pieces[:, READ_START]
        stats = self._kernel_stats.zeros(n_members, len(pieces))
        jobs = Jobs(
            params=self.params.values,
            pieces=pieces,
            longest_first=np.argsort(-lengths, kind="stable"),
            initial=np.empty((n_members, len(pieces), self.sizes.n_states)),
            sums=stats.values,
            boundaries=boundaries,
            final_beta=final_beta,
            transfers=transfers,
        )
        jobs.initial[...] = initial

        # Each call takes whole blocks: as many as its limit allows, if every thread still gets one.
        n_rows = int(lengths.max())
        n_jobs = n_members * len(pieces)
        job_cost = n_rows * self.row_cost
        n_threads = min(thread_count(), max(1, n_jobs * job_cost // _MIN_COST_PER_THREAD))
        max_blocks = max(1, MAX_COST_PER_CALL // (LANES * job_cost))
        call_size = LANES * min(max_blocks, math.ceil(n_jobs / (LANES * n_threads)))
        calls = [range(n_jobs)[start : start + call_size] for start in range(0, n_jobs, call_size)]
        if thread_count() > 1:
            map_on_threads(partial(self._call_kernel, jobs, n_rows), calls)
        else:
            for job_numbers in calls:
                self._call_kernel(jobs, n_rows, job_numbers)

        # `_kernels/lane_forward_backward.py` explains why this is one unless there was underflow.
        likelihood_ratio = (stats.initial_score * jobs.initial).sum(axis=-1)
        return stats, (np.abs(likelihood_ratio - 1) < TOLERANCE) & (stats.llf > _MIN_LLF)

    def _call_kernel(self, jobs: Jobs, n_rows: int, job_numbers: range) -> None:
        """Run some jobs of up to ``n_rows`` rows, in scratch memory that belongs to this thread."""
        workspace = get_workspace(_workspace_size(self._layout, self.sizes, n_rows))
        start = job_numbers.start
        stop = job_numbers.stop
        self._kernel(self._inputs, self.sizes, jobs, start, stop, new_block(), workspace)

    @abstractmethod
    def statistics(self, sums: SufficientStats, is_accurate: Array) -> SufficientStats:
        """Turn each member's total of the kernel's sums into the parts' statistics.

        Both cover only the accurate sequences, marked in shape (n_members, n_sequences).
        """


class FusedStep(LaneStep):
    """The whole E-step in one kernel, for a model whose parts are all ``fused``."""

    def __init__(self, sample: Sample, parts: Parts, params: Params, all_stats: bool) -> None:
        n_gram_terms = parts.emissions.stat_shapes["gram"][-1]
        super().__init__(fused.fused_e_step, fused.layout, sample, parts, params, n_gram_terms)
        n_series = self.sizes.n_series
        if n_series == 1:
            self.params.precision = 1 / params.scale2[..., 0, 0]
            self.params.log_scale = 0.5 * np.log(params.scale2[..., 0, 0])
        else:
            whitening, log_det_whitening = parts.emissions.whitening(params, np.arange(n_series))
            self.params.whitening = whitening
            self.params.log_scale = -log_det_whitening
        self.params.log_norm = parts.emissions.errors.log_constant(params, n_series)
        self.params.label_offset, self.params.label_slope = parts.labels.affine_weights(params)
        self._inputs = fused.FusedInputs(
            data=sample.data,
            has_density=sample.has_density,
            label_codes=sample.label_codes,
            label_table=parts.state_map.from_labels(sample.label_table),
            drivers=sample.drivers,
            all_have_density=sample.all_have_density,
            has_labels=sample.has_labels,
            is_student_t=not parts.emissions.errors.is_normal,
            all_stats=all_stats,
        )

    def statistics(self, sums: SufficientStats, is_accurate: Array) -> SufficientStats:  # noqa: ARG002
        """Take the sums by name. For several series, the regression derives its own."""
        stats = self._parts.stats.taken_from(sums)
        if self.sizes.n_series > 1:
            self._parts.emissions.finish_fused_sums(sums, self._model_params, stats)
        return stats


class SmootherStep(LaneStep):
    """The E-step of any model: the parts' evidence, the smoother in lanes, and the parts' sums."""

    def __init__(self, sample: Sample, parts: Parts, params: Params) -> None:
        super().__init__(smoother.smooth, smoother.layout, sample, parts, params)
        self._sample = sample
        log_evidence = np.empty((len(params), parts.n_states, sample.n_rows))

        def compute_evidence(rows: slice) -> None:
            log_evidence[..., rows] = parts.log_evidence(sample, rows, params)

        map_on_threads(compute_evidence, parts.blocks(sample, len(params)))
        self._smoothed = np.empty_like(log_evidence)
        self._inputs = smoother.SmootherInputs(log_evidence, sample.drivers, self._smoothed)

    def statistics(self, sums: SufficientStats, is_accurate: Array) -> SufficientStats:
        """Take the chain's sums, and let each part add its own from the smoothed probabilities."""
        stats = self._parts.stats.taken_from(sums)
        sample = self._sample
        smoothed = self._smoothed
        if not is_accurate.all():
            is_accurate_row = np.repeat(is_accurate, sample.lengths, axis=1)
            smoothed = np.where(is_accurate_row[:, None], smoothed, 0)
        for rows in self._parts.blocks(sample, len(stats)):
            self._parts.accumulate(sample, rows, self._model_params, smoothed[..., rows], stats)
        return stats
