"""The E-step for a batch of parameters: in lanes where that is accurate, else in logs."""

import numpy as np

from .._common.arrays import Array
from .._kernels import states
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample
from . import lanes
from .fallback import lanes_or_plain
from .lane_steps import ChainOnly, Fused
from .posterior import Posterior, first_matrices, initial_distributions


def e_step(sample: Sample, parts: Parts, params: Params, complete: bool = False) -> SufficientStats:
    """Sums for each member of a batch.

    ``agreement`` and ``totals`` are seldom needed, and may be left out unless ``complete`` is set.
    """
    size = lanes.batch_size(sample, parts)
    if len(params) > size:
        batches = [params[start : start + size] for start in range(0, len(params), size)]
        return SufficientStats.join([e_step(sample, parts, batch, complete) for batch in batches])
    matrices = first_matrices(sample, parts, params)
    laws = initial_distributions(parts, params, matrices, sample.previous_filtered)
    complete = complete or parts.labels.needs_agreement
    stats, entry_score = lanes_or_plain(
        lambda: _in_lanes(sample, parts, params, laws, complete),
        lambda: _in_logs(sample, parts, params),
    )

    # Credit the derivative in the first rows' laws to the parameters that they come from.
    carried, k = sample.previous_filtered, parts.n_regimes
    fresh = entry_score[..., :k] * (1 if carried is None else np.isnan(carried[:, :1]))
    stats.initial = fresh.sum(axis=1)
    slopes = [parts.initial.matrix_gradient(laws[..., :k], matrices, fresh)]
    if carried is not None:
        ahead = entry_score[..., states.departures(k, parts.n_states)[: carried.shape[1], :, 0]]
        slopes.append(
            states.marginalise_history(np.nan_to_num(carried)[:, :, None] * ahead, k, axis=-2)
        )
    for slope in slopes:
        if slope is not None:
            drivers = sample.drivers[sample.offsets[:-1]]
            parts.transitions.add_gradient(slope, matrices, drivers, stats)
    return stats


def _in_logs(sample: Sample, parts: Parts, params: Params) -> tuple[SufficientStats, Array]:
    """Sums by member, and derivatives in the initial law by member and sequence."""
    found = [Posterior(sample, parts, params[i]).e_step() for i in range(len(params))]
    return SufficientStats.join([stats[None] for stats, _ in found]), np.array(
        [s for _, s in found]
    )


def _in_lanes(
    sample: Sample, parts: Parts, params: Params, laws: Array, complete: bool
) -> tuple[SufficientStats, Array]:
    """The same, with logs only for the sequences that need them."""
    if not lanes.has_room(sample, parts):
        return _in_logs(sample, parts, params)
    step = (
        Fused(sample, parts, params, complete) if parts.fused else ChainOnly(sample, parts, params)
    )
    each, accurate = lanes.by_sequence(sample, step, laws)
    entry_score = each.initial.copy()
    each.values[~accurate] = 0
    total = parts.stats.taken_from(each.like(each.values.sum(axis=1)))
    step.finish(accurate, total)
    for member in np.flatnonzero(~accurate.all(axis=1)):
        again = np.flatnonzero(~accurate[member])
        redone = _in_logs(sample.take(again), parts, params[[member]])
        total.values[member] += redone[0].values[0]
        entry_score[member, again] = redone[1][0]
    return total, entry_score
