"""The E-step for a batch of parameters: in lanes where that is accurate, else in logs."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .._kernels import fused
from .._kernels.lanes import LANES
from .._parts.records import Params, Spec, Sums
from .._samples.sample import Sample
from .posterior import Posterior, first_matrices, initial_laws, log_norm

# A long sequence is cut into pieces that run side by side. Each reads a margin on both sides, in
# which the chain forgets that it was cut. If neighbours then disagree where they meet, the next
# (piece, margin) is tried, and last the plain path.
_CUTS = ((1024, 64), (8192, 1024))
_WHOLE = 1 << 15  # when a batch fills the lanes, sequences up to this long need no cutting
_TOLERANCE = 1e-11
_WORK = 1 << 28  # multiplications per kernel call, so that an interrupt is soon seen
_HELD = 1 << 22  # scratch values held at once


def expect(sample: Sample, spec: Spec, params: Params, complete: bool = False) -> Sums:
    """Sums for each member of a batch.

    ``agreement`` and ``totals`` are seldom needed, and may be left out unless ``complete`` is set.
    """
    complete = complete or spec.label_error is None
    held = len(sample.lengths) * _row_cost(spec)
    size = max(1, min(_WORK // (len(sample.codes) * _row_cost(spec)), _HELD // held))
    if len(sample.lengths) < LANES and len(sample.codes) <= _WHOLE:
        size = -(-size // LANES) * LANES
    if len(params) > size:
        batches = [params[start : start + size] for start in range(0, len(params), size)]
        return Sums.join([expect(sample, spec, batch, complete) for batch in batches])
    laws = initial_laws(sample, spec, params)
    sums, entry_score = _sums(sample, spec, params, laws, complete, 0)
    _add_first_rows(sums, sample, spec, params, laws, entry_score)
    return sums


def _row_cost(spec: Spec) -> int:
    k, m, d = spec.dims
    return k * (3 * k * (1 + d) ** 2 + m * m + 20)


def _sums(
    sample: Sample, spec: Spec, params: Params, laws: Array, complete: bool, attempt: int
) -> tuple[Sums, Array]:
    """Sums by member, and derivatives in the initial law by member and sequence."""
    if attempt == len(_CUTS):
        sums, entry_score = Posterior(sample, spec, params[0]).sums()
        return sums[None], entry_score[None]
    each, accurate, was_cut = _in_lanes(sample, spec, params, laws, complete, _CUTS[attempt])
    entry_score = each.initial.copy()
    if accurate.all():
        return Sums(spec.dims, each.values.sum(axis=1)), entry_score
    each.values[~accurate] = 0
    total = each.values.sum(axis=1)
    for member in np.flatnonzero(~accurate.all(axis=1)):
        again = np.flatnonzero(~accurate[member])
        rest, one = sample.take(again), params[member : member + 1]
        following = attempt + 1 if was_cut else len(_CUTS)
        redone = _sums(rest, spec, one, initial_laws(rest, spec, one), complete, following)
        total[member] += redone[0].values[0]
        entry_score[member, again] = redone[1][0]
    return Sums(spec.dims, total), entry_score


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


def _in_lanes(
    sample: Sample,
    spec: Spec,
    params: Params,
    laws: Array,
    complete: bool,
    cut: tuple[int, int],
) -> tuple[Sums, Array, bool]:
    """Sums by member and sequence, which of them are accurate, and whether any was cut."""
    size, k = len(params), spec.dims.k
    whole = min(_WHOLE, _HELD // (sum(spec.dims) * LANES)) if 2 * size >= LANES else 0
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
    out = _run(sample, spec, params, complete, pieces, initial, edges)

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
        each = Sums(spec.dims, np.add.reduceat(out.values, heads, axis=1))
    each.initial[...] = out.initial[:, heads]
    return each, np.logical_and.reduceat(accurate & meets, heads, axis=1), True


def _run(
    sample: Sample,
    spec: Spec,
    params: Params,
    complete: bool,
    pieces: Array,
    initial: Array,
    edges: Array,
) -> Sums:
    """Run every piece under every member."""
    size, count = len(params), len(pieces)
    jobs = np.empty((size, count, 5), np.int64)
    jobs[..., fused.MEMBER], jobs[..., fused.START :] = np.arange(size)[:, None], pieces
    lengths = pieces[:, 3] - pieces[:, 0]
    longest = int(lengths.max())
    order = (np.argsort(-lengths, kind="stable")[:, None] + count * np.arange(size)).ravel()
    out = Sums.zeros(spec.dims, size, count)
    space = fused.workspace(longest, spec.dims, params.values.shape[1] + out.values.shape[2])
    step = LANES * max(1, _WORK // (LANES * longest * _row_cost(spec)))
    for start in range(0, len(order), step):
        fused.fused_sums(
            (sample.data, sample.observed, sample.codes, sample.table, sample.drivers),
            spec.dims[:],
            (spec.student, sample.labelled, complete),
            (np.ascontiguousarray(params.values), log_norm(params, spec.student)),
            jobs.reshape(-1, 5),
            order[start : start + step],
            initial.reshape(size * count, -1),
            np.empty((6, LANES), np.int64),
            space,
            out.values.reshape(size * count, -1),
            edges,
        )
    return out


def _add_first_rows(
    sums: Sums, sample: Sample, spec: Spec, params: Params, laws: Array, entry_score: Array
) -> None:
    """Credit the initial law's derivative to the parameters that the law comes from."""
    carried = sample.carried
    fresh = entry_score if carried is None else entry_score * np.isnan(carried)
    sums.initial[...] = fresh.sum(axis=1)
    if spec.start != "stationary" and carried is None:
        return
    matrices = first_matrices(sample, params)
    slope = np.zeros(1)
    if spec.start == "stationary":
        if laws.shape[1] == 1:
            fresh = sums.initial[:, None]
        # With Z the fundamental matrix, d law = law dA Z. The ridge serves reducible chains.
        system = (1 + 1e-14) * np.eye(spec.dims.k) - matrices + laws[..., None, :]
        worth = np.linalg.solve(system, fresh[..., None])
        slope = laws[..., None] * (worth.swapaxes(-1, -2) - matrices @ worth)
    if carried is not None:
        slope = slope + np.nan_to_num(carried)[:, :, None] * entry_score[:, :, None, :]
    if spec.drivers:
        slope = matrices * (slope - (matrices * slope).sum(axis=-1, keepdims=True))
        sums.logit_score += np.einsum("bsij,sc->bijc", slope, sample.drivers[sample.offsets[:-1]])
    else:
        sums.transition += slope.sum(axis=1)
