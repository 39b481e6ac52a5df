"""Laying a sample and a batch of parameters out in vector lanes, and checking what comes back."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .._common.parallel import on_threads, thread_count
from .._kernels import seams
from .._kernels.lane_jobs import MEMBER, START, workspace
from .._kernels.lanes import LANES
from .._parts.parts import Parts
from .._parts.records import SufficientStats
from .._samples.sample import Sample
from .lane_steps import LaneStep

# A long sequence is cut into pieces that run side by side. Each reads a margin on both sides, in
# which the chain forgets that it was cut. If neighbours disagree where they meet, they are joined
# exactly instead, which costs a forward pass for each state.
_PIECE, _MARGIN = 1400, 64
_SHORTEST = 100  # piece, when a few jobs are cut to fill the lanes
_WORTH_CUTTING = 150_000  # multiplications in a sequence
_WHOLE = 1 << 15  # when a batch fills the lanes, sequences up to this long need no cutting
_TOLERANCE = 1e-11
_WORK = 1 << 28  # multiplications per kernel call, so that an interrupt is soon seen
_WORTH_A_THREAD = 1 << 21
_HELD = 1 << 22  # scratch values held at once
_CACHED = 1 << 18  # evidence that stays in the cache between a kernel and numpy
_LARGEST = 1 << 20  # vectors of scratch space, for a chain with many states or driven moves
_MOST_JOINED = 40  # states; with more, the plain path is as fast


def _row_cost(sample: Sample, states: int, gram: int) -> int:
    k, m, d = sample.label_table.shape[1], sample.data.shape[1] - 1, sample.drivers.shape[1]
    return states * (3 * k * (1 + d) ** 2 + m * gram + 20)


def _scratch(sample: Sample, states: int) -> int:
    """Roughly, the vectors for each row."""
    return (
        states
        + sample.data.shape[1]
        + sample.label_table.shape[1] ** 2 * (sample.drivers.shape[1] > 0)
    )


def batch_size(sample: Sample, parts: Parts) -> int:
    """The most members to run at once."""
    rows, sequences = sample.n_rows, len(sample.lengths)
    cost = _row_cost(sample, parts.n_states, 1 + parts.emissions.stat_shapes.get("gram", (0,))[-1])
    size = max(1, min(8 * _WORK // (rows * cost), _HELD // (sequences * cost)))
    if not parts.fused:
        size = max(1, min(size, _CACHED // (rows * parts.n_states)))
    fills = sequences < LANES and rows <= _WHOLE and (parts.fused or size >= LANES // 4)
    return -(-size // LANES) * LANES if fills else size


def has_room(sample: Sample, parts: Parts) -> bool:
    """Whether the lanes' scratch space stays within bounds."""
    rows, is_plain = (
        min(sample.lengths.max(), 2 * _PIECE),
        not (parts.memory or sample.drivers.size),
    )
    return is_plain or rows * _scratch(sample, parts.n_states) <= _LARGEST


@dataclass(frozen=True)
class _Jobs:
    """Every piece of a sample under every member of a batch."""

    sample: Sample
    step: LaneStep
    laws: Array
    counts: Array  # of pieces, by sequence

    def pieces(self, before: int, after: int) -> Array:
        """Rows START, FIRST, LAST and STOP of every piece, with these margins."""
        sample, counts = self.sample, self.counts
        number = ranges(np.zeros_like(counts), counts)
        start, length, count = (
            np.repeat(a, counts) for a in (sample.offsets[:-1], sample.lengths, counts)
        )
        first, last = start + number * length // count, start + (number + 1) * length // count
        margins = np.maximum(first - before, start), np.minimum(last + after, start + length)
        return np.column_stack([margins[0], first, last, margins[1]])

    @property
    def heads(self) -> Array:
        return offsets_of(self.counts)[:-1]

    def initial(self) -> Array:
        """By [member, piece]; uniform inside a sequence."""
        states = self.laws.shape[-1]
        initial = np.full((len(self.step.members), self.counts.sum(), states), 1 / states)
        initial[:, self.heads] = self.laws
        return initial

    def run(self, pieces: Array, initial: Array, **given: Array) -> tuple[SufficientStats, Array]:
        """Sums by [member, piece], and which are accurate. ``given`` are a kernel's last arrays."""
        step, (size, count, states) = self.step, initial.shape
        jobs, out = np.empty((size, count, 5), np.int64), step.stats.zeros(size, count)
        jobs[..., MEMBER], jobs[..., START:] = np.arange(size)[:, None], pieces
        lengths = pieces[:, 3] - pieces[:, 0]
        longest = int(lengths.max())
        order = (np.argsort(-lengths, kind="stable")[:, None] + count * np.arange(size)).ravel()
        vectors = (
            step.kernels.vectors(longest, step.dims)
            + step.members.values.shape[1]
            + out.values.shape[2]
        )
        work = LANES * longest * _row_cost(self.sample, states, 1 + step.gram)
        shares = min(thread_count(), max(1, len(order) * work // (LANES * _WORTH_A_THREAD)))
        most = LANES * min(max(1, _WORK // work), -(-len(order) // (LANES * shares)))
        last = {"edges": (0, 2, 2, states), "ends": (0, states), "transfers": (0, 0, 0)}

        def run(start: int) -> None:
            step.run(
                jobs.reshape(-1, 5),
                order[start : start + most],
                initial.reshape(size * count, -1),
                np.empty((7, LANES), np.int64),
                workspace(vectors),
                out.values.reshape(size * count, -1),
                *(
                    given[name] if name in given else np.empty(shape)
                    for name, shape in last.items()
                ),
            )

        on_threads(run, range(0, len(order), most))
        return out, (np.abs((out.initial * initial).sum(axis=-1) - 1) < _TOLERANCE) & (
            out.llf > -1e280
        )

    def whole(self) -> tuple[SufficientStats, Array]:
        """With no sequence cut."""
        offsets = self.sample.offsets
        initial = np.empty((len(self.step.members), len(self.counts), self.laws.shape[-1]))
        pieces, initial[...] = np.empty((len(self.counts), 4), np.int64), self.laws
        pieces[:, :2], pieces[:, 2:] = offsets[:-1, None], offsets[1:, None]
        return self.run(pieces, initial)

    def with_margins(self, some: slice = slice(None)) -> tuple[SufficientStats, Array]:
        """For the first pieces, or all. To be accurate, each must agree with the one before."""
        pieces, initial = self.pieces(_MARGIN, _MARGIN)[some], self.initial()[:, some].copy()
        edges = np.empty((*initial.shape[:2], 2, 2, initial.shape[2]))
        out, accurate = self.run(pieces, initial, edges=edges.reshape(-1, *edges.shape[2:]))
        left, right = edges[:, :-1, 1], edges[:, 1:, 0]
        meets = (np.abs(left - right) <= _TOLERANCE * left).all(axis=(2, 3))
        accurate[:, 1:] &= meets | (pieces[1:, 0] == pieces[1:, 1])
        return out, accurate

    def joined(self) -> tuple[SufficientStats, Array]:
        """With exact seams."""
        pieces, initial = self.pieces(1, 0), self.initial()
        size, count, states = initial.shape
        ends, llf = np.ones((size * count, states)), np.empty(size * count)
        transfers = np.empty((states, size * count, states + 1))
        self.run(pieces, initial, ends=ends, transfers=transfers)
        heads = np.tile(pieces[:, 0] == pieces[:, 1], size)
        seams.join(transfers, heads, initial.reshape(-1, states), ends, llf)
        out, accurate = self.run(pieces, initial, ends=ends)
        return out, accurate & np.isclose(out.llf, llf.reshape(size, count), _TOLERANCE, _TOLERANCE)


def _piece_length(sample: Sample, step: LaneStep, states: int) -> int:
    """The most rows to leave in one piece."""
    size, longest = len(step.members), int(sample.lengths.max())
    if 2 * size >= LANES and longest <= min(_WHOLE, _HELD // (_scratch(sample, states) * LANES)):
        return longest
    if size * sample.n_rows > LANES * _PIECE:
        return _PIECE if longest > 2 * _PIECE else longest
    filling = max(-(-longest // max(LANES // (size * len(sample.lengths)), 1)), _SHORTEST)
    is_costly = longest * _row_cost(sample, states, 1 + step.gram) > _WORTH_CUTTING
    worth_it = is_costly and 3 * filling < longest and states <= _MOST_JOINED // 4
    return filling if worth_it else longest if longest <= 2 * _PIECE else _PIECE


def by_sequence(sample: Sample, step: LaneStep, laws: Array) -> tuple[SufficientStats, Array]:
    """Sums by member and sequence, and which of them are accurate."""
    piece = _piece_length(sample, step, states := laws.shape[-1])
    jobs = _Jobs(sample, step, laws, -(-sample.lengths // piece))
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        if piece >= sample.lengths.max():
            return jobs.whole()
        is_short, can_join = piece < 4 * _MARGIN, states <= _MOST_JOINED
        is_long = jobs.counts.sum() * len(step.members) > 8 * LANES
        if can_join and (is_short or (is_long and not jobs.with_margins(slice(LANES))[1].all())):
            out, accurate = jobs.joined()
        else:
            out, accurate = jobs.with_margins()
            if can_join and not accurate.all():
                out, accurate = jobs.joined()
        each = out.like(np.add.reduceat(out.values, jobs.heads, axis=1))
    each.initial = out.initial[:, jobs.heads]
    return each, np.logical_and.reduceat(accurate, jobs.heads, axis=1)
