"""Laying a sample and a batch of parameters out in vector lanes, and checking what comes back."""

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .._common.parallel import on_threads, thread_count
from .._kernels.lane_jobs import MEMBER, START, workspace
from .._kernels.lanes import LANES
from .._parts.product import Parts
from .._parts.records import Sums
from .._samples.sample import Sample
from .lane_steps import LaneStep

# A long sequence is cut into pieces that run side by side. Each reads a margin on both sides, in
# which the chain forgets that it was cut. If neighbours then disagree where they meet, the next
# (piece, margin) is tried, and last the plain path.
Cuts = tuple[tuple[int, int], ...]
CUTS = ((1400, 64), (8192, 1024))
_WHOLE = 1 << 15  # when a batch fills the lanes, sequences up to this long need no cutting
_TOLERANCE = 1e-11
_WORK = 1 << 28  # multiplications per kernel call, so that an interrupt is soon seen
_WORTH_A_THREAD = 1 << 21
_HELD = 1 << 22  # scratch values held at once
_CACHED = 1 << 18  # evidence that stays in the cache between a kernel and numpy
_LARGEST = 1 << 19  # vectors of scratch space, for a chain with many states


def _row_cost(sample: Sample, states: int) -> int:
    k, m, d = sample.table.shape[1], sample.data.shape[1] - 1, sample.drivers.shape[1]
    return states * (3 * k * (1 + d) ** 2 + m * m + 20)


def batch_size(sample: Sample, parts: Parts) -> int:
    """The most members to run at once."""
    rows, sequences, cost = len(sample.codes), len(sample.lengths), _row_cost(sample, parts.states)
    size = max(1, min(8 * _WORK // (rows * cost), _HELD // (sequences * cost)))
    if not parts.fused:
        size = max(1, min(size, _CACHED // (rows * parts.states)))
    fills = sequences < LANES and rows <= _WHOLE and (parts.fused or size >= LANES // 4)
    return -(-size // LANES) * LANES if fills else size


def has_room(sample: Sample, parts: Parts, cut: tuple[int, int]) -> bool:
    """Whether the lanes' scratch space stays within bounds."""
    return not parts.memory or min(sample.lengths.max(), 2 * cut[0]) * parts.states <= _LARGEST


def _cut(sample: Sample, piece: int, margin: int) -> tuple[Array, Array]:
    """Rows START, FIRST, LAST and STOP of every piece, and the pieces per sequence."""
    counts = np.where(sample.lengths > 2 * piece, -(-sample.lengths // piece), 1)
    number = ranges(np.zeros_like(counts), counts)
    start, length, count = (
        np.repeat(a, counts) for a in (sample.offsets[:-1], sample.lengths, counts)
    )
    first, last = start + number * length // count, start + (number + 1) * length // count
    bounds = (
        np.maximum(first - margin, start),
        first,
        last,
        np.minimum(last + margin, start + length),
    )
    return np.column_stack(bounds), counts


def by_sequence(
    sample: Sample, step: LaneStep, laws: Array, cut: tuple[int, int]
) -> tuple[Sums, Array, bool]:
    """Sums by member and sequence, which of them are accurate, and whether any was cut."""
    size, k = len(step.members), laws.shape[-1]
    whole = min(_WHOLE, _HELD // (sum(step.dims) * LANES)) if 2 * size >= LANES else 0
    was_cut = bool(sample.lengths.max() > max(whole, 2 * cut[0]))
    if was_cut:
        pieces, counts = _cut(sample, *cut)
        heads = offsets_of(counts)[:-1]
        initial = np.full((size, len(pieces), k), 1 / k)
        initial[:, heads] = laws
    else:
        pieces = np.empty((len(sample.lengths), 4), np.int64)
        pieces[:, :2], pieces[:, 2:] = sample.offsets[:-1, None], sample.offsets[1:, None]
        initial = np.empty((size, len(pieces), k))
        initial[...] = laws
    edges = np.empty((size * len(pieces) * was_cut, 2, 2, k))
    out = _run(sample, step, pieces, initial, edges)

    with np.errstate(invalid="ignore", over="ignore"):
        accurate = np.abs((out.initial * initial).sum(axis=-1) - 1) < _TOLERANCE
        accurate &= out.llf > -1e280
        if not was_cut:
            return out, accurate, False
        edges = edges.reshape(size, len(pieces), 2, 2, k)
        left, right = edges[:, :-1, 1], edges[:, 1:, 0]
        meets = np.ones_like(accurate)
        meets[:, 1:] = (np.abs(left - right) <= _TOLERANCE * left).all(axis=(2, 3))
        meets[:, heads] = True
        each = out.like(np.add.reduceat(out.values, heads, axis=1))
    each.initial = out.initial[:, heads]
    return each, np.logical_and.reduceat(accurate & meets, heads, axis=1), True


def _run(sample: Sample, step: LaneStep, pieces: Array, initial: Array, edges: Array) -> Sums:
    """Run every piece under every member."""
    size, count = len(step.members), len(pieces)
    jobs = np.empty((size, count, 5), np.int64)
    jobs[..., MEMBER], jobs[..., START:] = np.arange(size)[:, None], pieces
    lengths = pieces[:, 3] - pieces[:, 0]
    longest = int(lengths.max())
    order = (np.argsort(-lengths, kind="stable")[:, None] + count * np.arange(size)).ravel()
    out = step.sums.zeros(size, count)
    records = step.members.values.shape[1] + out.values.shape[2]
    work = LANES * longest * _row_cost(sample, initial.shape[-1])
    shares = min(thread_count(), max(1, len(order) * work // (LANES * _WORTH_A_THREAD)))
    most = LANES * min(max(1, _WORK // work), -(-len(order) // (LANES * shares)))

    def run(start: int) -> None:
        step.run(
            jobs.reshape(-1, 5),
            order[start : start + most],
            initial.reshape(size * count, -1),
            np.empty((6, LANES), np.int64),
            workspace(step.kernels.vectors(longest, step.dims) + records),
            out.values.reshape(size * count, -1),
            edges,
        )

    on_threads(run, range(0, len(order), most))
    return out
