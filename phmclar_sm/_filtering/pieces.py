"""Cutting long sequences into pieces, so that even one sequence fills the lanes.

A piece needs alpha from the rows before it and beta from the rows after it. There are two ways to
get them:

Overlap
    Each piece also reads a margin of rows on both sides, and starts from a uniform distribution.
    Most chains forget that start within the margin. It has worked if neighbouring pieces agree on
    alpha and beta where they meet.
Exact joins
    A first run finds each piece's transfer matrix, at the cost of one forward pass for each state.
    Those matrices give alpha and beta between the pieces; see ``_kernels/lane_pieces.py``.
"""

import math

import numpy as np

from .._common.arrays import Array, offsets_of, positions_of
from .._kernels.lane_jobs import COUNT_START, COUNT_STOP, READ_START, READ_STOP
from .._kernels.lane_pieces import join_pieces
from .._kernels.lanes import LANES
from .._parts.records import SufficientStats
from .._samples.sample import Sample
from .lane_steps import MAX_SCRATCH_VALUES, TOLERANCE, LaneStep, vectors_per_row

PIECE_ROWS = 1400  # the usual length of a piece; a sequence of up to twice this is left whole
MAX_UNCUT_ROWS = 1 << 15  # the longest sequence to leave whole, if the members fill the lanes
_MARGIN_ROWS = 64
_MIN_PIECE_ROWS = 100
_MIN_COST_TO_CUT = 150_000  # multiplications in a sequence; below it, cutting costs more
_MAX_STATES_TO_JOIN = 40  # with more, the plain path is as fast as exact joins
_MIN_JOBS_FOR_TRIAL = 8 * LANES  # with more, the overlap is first tried on a few pieces


def choose_length(sample: Sample, step: LaneStep) -> int:
    """Return the most rows to count in one piece."""
    n_members = len(step.params)
    n_states = step.sizes.n_states
    longest = int(sample.lengths.max())
    if 2 * n_members >= LANES:  # the members alone fill at least half of the lanes
        row_size = vectors_per_row(sample, step.sizes.n_regimes, n_states) * LANES
        rows_in_memory = MAX_SCRATCH_VALUES // row_size
        if longest <= min(MAX_UNCUT_ROWS, rows_in_memory):
            return longest

    if n_members * sample.n_rows <= LANES * PIECE_ROWS:
        # Usual pieces would leave lanes idle. Shorter ones need exact joins, which pay only if
        # there are few states and more than three pieces.
        lanes_per_sequence = max(LANES // (n_members * len(sample.lengths)), 1)
        short_length = max(math.ceil(longest / lanes_per_sequence), _MIN_PIECE_ROWS)
        is_costly = longest * step.row_cost > _MIN_COST_TO_CUT
        if is_costly and 3 * short_length < longest and n_states <= _MAX_STATES_TO_JOIN // 4:
            return short_length
    return longest if longest <= 2 * PIECE_ROWS else PIECE_ROWS


def whole_sequences(sample: Sample) -> Array:
    """Return the table of pieces, shape (n_sequences, 4), in which no sequence is cut."""
    pieces = np.empty((len(sample.lengths), 4), np.int64)
    pieces[:, READ_START] = pieces[:, COUNT_START] = sample.offsets[:-1]
    pieces[:, READ_STOP] = pieces[:, COUNT_STOP] = sample.offsets[1:]
    return pieces


def _cut(sample: Sample, n_pieces: Array, left_margin: int, right_margin: int) -> Array:
    """Return the table of pieces that cuts sequence i evenly into ``n_pieces[i]``."""
    sequence = np.repeat(np.arange(len(n_pieces)), n_pieces)
    position = positions_of(n_pieces)  # of each piece in its sequence
    start = sample.offsets[sequence]
    length = sample.lengths[sequence]
    count_start = start + position * length // n_pieces[sequence]
    count_stop = start + (position + 1) * length // n_pieces[sequence]
    read_start = np.maximum(count_start - left_margin, start)
    read_stop = np.minimum(count_stop + right_margin, start + length)
    return np.column_stack([read_start, count_start, count_stop, read_stop])


def _starts_sequence(pieces: Array) -> Array:
    """Mark the first piece of each sequence, which alone has no left margin."""
    return pieces[:, READ_START] == pieces[:, COUNT_START]


def _run_overlapping(
    step: LaneStep, pieces: Array, initial: Array
) -> tuple[SufficientStats, Array]:
    """Run pieces with margins. To be accurate, each must also agree with the one before it."""
    n_members, n_pieces, n_states = initial.shape
    boundaries = np.empty((n_members, n_pieces, 2, 2, n_states))
    stats, is_accurate = step.run(pieces, initial, boundaries=boundaries)
    from_left = boundaries[:, :-1, 1]
    from_right = boundaries[:, 1:, 0]
    agrees = (np.abs(from_left - from_right) <= TOLERANCE * from_left).all(axis=(2, 3))
    is_accurate[:, 1:] &= agrees | _starts_sequence(pieces)[1:]
    return stats, is_accurate


def _run_joined(step: LaneStep, pieces: Array, initial: Array) -> tuple[SufficientStats, Array]:
    """Run pieces with exact joins. To be accurate, both runs must give the same likelihood."""
    n_members, n_pieces, n_states = initial.shape
    final_beta = np.ones(initial.shape)
    transfers = np.empty((n_members, n_pieces, n_states, n_states + 1))
    step.run(pieces, initial, final_beta=final_beta, transfers=transfers)

    initial = initial.copy()
    llf = np.empty((n_members, n_pieces))
    join_pieces(transfers, _starts_sequence(pieces), initial, final_beta, llf)
    stats, is_accurate = step.run(pieces, initial, final_beta=final_beta)
    return stats, is_accurate & np.isclose(stats.llf, llf, rtol=TOLERANCE, atol=TOLERANCE)


def run_in_pieces(
    sample: Sample, step: LaneStep, initial: Array, piece_length: int
) -> tuple[SufficientStats, Array]:
    """Run the sequences as pieces that overlap, or with exact joins if that fails.

    ``initial`` and the results are by sequence, as if ``step.run`` had run the sequences whole.
    """
    n_members = len(step.params)
    n_states = step.sizes.n_states
    n_pieces = (sample.lengths + piece_length - 1) // piece_length
    first_pieces = offsets_of(n_pieces)[:-1]
    piece_initial = np.full((n_members, n_pieces.sum(), n_states), 1 / n_states)
    piece_initial[:, first_pieces] = initial

    must_join = False
    can_join = n_states <= _MAX_STATES_TO_JOIN
    if can_join and piece_length < 4 * _MARGIN_ROWS:  # the margins would add over half the work
        must_join = True
    else:
        pieces = _cut(sample, n_pieces, _MARGIN_ROWS, _MARGIN_ROWS)
        if can_join and n_members * len(pieces) > _MIN_JOBS_FOR_TRIAL:
            _, is_accurate = _run_overlapping(step, pieces[:LANES], piece_initial[:, :LANES])
            must_join = not is_accurate.all()
    if not must_join:
        by_piece, is_accurate = _run_overlapping(step, pieces, piece_initial)
        must_join = can_join and not is_accurate.all()
    if must_join:
        pieces = _cut(sample, n_pieces, left_margin=1, right_margin=0)
        by_piece, is_accurate = _run_joined(step, pieces, piece_initial)

    by_sequence = by_piece.with_values(np.add.reduceat(by_piece.values, first_pieces, axis=1))
    by_sequence.initial_score = by_piece.initial_score[:, first_pieces]
    return by_sequence, np.logical_and.reduceat(is_accurate, first_pieces, axis=1)
