"""The E-step in lanes, and the limits on its size. ``_kernels/lanes.py`` explains the lanes."""

import math

import numpy as np

from .._common.arrays import Array
from .._kernels.lanes import LANES
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample
from . import pieces
from .lane_steps import (
    MAX_COST_PER_CALL,
    MAX_SCRATCH_VALUES,
    FusedStep,
    LaneStep,
    SmootherStep,
    cost_per_row,
    vectors_per_row,
)

_MAX_COST_PER_BATCH = 8 * MAX_COST_PER_CALL
_MAX_EVIDENCE_VALUES = 1 << 18  # this many stay in the processor's cache between numpy and a kernel
_MAX_WORKSPACE_VECTORS = 1 << 20  # 128 MiB


def _is_fused(sample: Sample, parts: Parts) -> bool:
    """Return whether the fused kernel applies. It knows nothing of rows that lack some series."""
    return parts.fused and not sample.has_incomplete_rows


def max_batch_size(sample: Sample, parts: Parts) -> int:
    """Return the most members to run at once, within the limits on time and memory."""
    n_sequences = len(sample.lengths)
    n_gram_terms = parts.emissions.stat_shapes.get("gram", (0,))[-1]
    row_cost = cost_per_row(sample, parts, n_gram_terms)
    size = min(
        _MAX_COST_PER_BATCH // (sample.n_rows * row_cost),
        MAX_SCRATCH_VALUES // (n_sequences * row_cost),  # a job's sums grow as `row_cost` does
    )
    if not _is_fused(sample, parts):
        size = min(size, _MAX_EVIDENCE_VALUES // (sample.n_rows * parts.n_states))
    size = max(size, 1)

    # With a few short sequences, only the members can fill the lanes. Round up to whole blocks,
    # unless that would take the evidence far beyond its limit.
    is_small = n_sequences < LANES and sample.n_rows <= pieces.MAX_UNCUT_ROWS
    if is_small and (_is_fused(sample, parts) or size >= LANES // 4):
        return math.ceil(size / LANES) * LANES
    return size


def has_room(sample: Sample, parts: Parts) -> bool:
    """Return whether the workspace stays within its limit. Only memory or drivers can exceed it."""
    if parts.memory == 0 and sample.drivers.size == 0:
        return True
    n_rows = min(sample.lengths.max(), 2 * pieces.PIECE_ROWS)
    n_vectors = n_rows * vectors_per_row(sample, parts.n_regimes, parts.n_states)
    return n_vectors <= _MAX_WORKSPACE_VECTORS


def e_step_in_lanes(
    sample: Sample, parts: Parts, params: Params, initial: Array, all_stats: bool
) -> tuple[SufficientStats, Array, Array]:
    """Run the E-step in lanes, leaving out any sequence for which they are not accurate.

    Parameters
    ----------
    sample, parts, params, all_stats
        As in ``e_step``.
    initial : ndarray of shape (n_members, n_sequences or 1, n_states)
        The distribution of each sequence's first state.

    Returns
    -------
    stats : SufficientStats
        For each member, the sums over its accurate sequences.
    initial_score : ndarray of shape (n_members, n_sequences, n_states)
        The derivative of the log-likelihood in ``initial``.
    is_accurate : ndarray of shape (n_members, n_sequences)
        Where this is false, the caller must redo the sequence in logs.
    """
    step: LaneStep
    if _is_fused(sample, parts):
        step = FusedStep(sample, parts, params, all_stats)
    else:
        step = SmootherStep(sample, parts, params)

    piece_length = pieces.choose_length(sample, step)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):  # in inaccurate jobs
        if piece_length >= sample.lengths.max():
            by_sequence, is_accurate = step.run(pieces.whole_sequences(sample), initial)
        else:
            by_sequence, is_accurate = pieces.run_in_pieces(sample, step, initial, piece_length)

    initial_score = by_sequence.initial_score.copy()
    by_sequence.values[~is_accurate] = 0
    stats = step.statistics(by_sequence.with_values(by_sequence.values.sum(axis=1)), is_accurate)
    return stats, initial_score, is_accurate
