"""The E-step for a batch of parameters: in lanes where that is accurate, and otherwise in logs.

Both ways return the sufficient statistics and the "initial score": the derivative of the
log-likelihood in each sequence's initial distribution, shape (n_members, n_sequences, n_states).
"""

import numpy as np

from .._common.arrays import Array
from .._kernels import states
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample
from . import fallback, lanes
from .posterior import Posterior, first_matrices, initial_distributions


def e_step(
    sample: Sample, parts: Parts, params: Params, all_stats: bool = False
) -> SufficientStats:
    """Compute the log-likelihood and the expected sufficient statistics.

    This is equation (6) of Dama and Sinoquet. The expected complete-data log-likelihood depends on
    the data only through sums over rows, weighted by the smoothed probabilities gamma_t and xi_t.
    Each part defines its own sums.

    Parameters
    ----------
    sample : Sample
        The rows.
    parts : Parts
        The model.
    params : Params
        A batch of parameters.
    all_stats : bool
        Whether the sums ``agreement`` and ``totals`` are wanted. They are seldom needed, and may
        otherwise be left at zero.

    Returns
    -------
    SufficientStats
        One record for each member of the batch.
    """
    size = lanes.max_batch_size(sample, parts)
    if len(params) > size:
        batches = [params[start : start + size] for start in range(0, len(params), size)]
        return SufficientStats.join([e_step(sample, parts, batch, all_stats) for batch in batches])

    matrices = first_matrices(sample, parts, params)
    initial = initial_distributions(parts, params, matrices, sample.previous_filtered)
    if fallback.lanes_are_available() and lanes.has_room(sample, parts):
        try:
            stats, initial_score, is_accurate = lanes.e_step_in_lanes(
                sample, parts, params, initial, all_stats or parts.labels.needs_agreement
            )
        except Exception as error:
            if not fallback.is_compiler_error(error):
                raise
            # If the plain path fails too, the lanes were not to blame, and stay in use.
            stats, initial_score = _e_step_in_logs(sample, parts, params)
            fallback.disable_lanes(error)
        else:
            _redo_in_logs(sample, parts, params, ~is_accurate, stats, initial_score)
    else:
        stats, initial_score = _e_step_in_logs(sample, parts, params)
    _add_initial_score(sample, parts, initial, matrices, initial_score, stats)
    return stats


def _e_step_in_logs(sample: Sample, parts: Parts, params: Params) -> tuple[SufficientStats, Array]:
    """Compute the statistics and the initial score on the plain path, one member at a time."""
    results = [Posterior(sample, parts, params[member]).e_step() for member in range(len(params))]
    stats = SufficientStats.join([member_stats[None] for member_stats, _ in results])
    return stats, np.array([initial_score for _, initial_score in results])


def _redo_in_logs(
    sample: Sample,
    parts: Parts,
    params: Params,
    is_left_out: Array,
    stats: SufficientStats,
    initial_score: Array,
) -> None:
    """Add the sequences that the lanes left out, marked in shape (n_members, n_sequences)."""
    for member in np.flatnonzero(is_left_out.any(axis=1)):
        sequences = np.flatnonzero(is_left_out[member])
        posterior = Posterior(sample.take_sequences(sequences), parts, params[member])
        redone_stats, initial_score[member, sequences] = posterior.e_step()
        stats.values[member] += redone_stats.values


def _add_initial_score(
    sample: Sample,
    parts: Parts,
    initial: Array,
    matrices: Array,
    initial_score: Array,
    stats: SufficientStats,
) -> None:
    """Pass the initial score on to the parameters behind the initial distributions.

    A sequence that starts anew takes its distribution from the part ``initial``, which may derive
    it from the first transition matrix. A sequence that continues an earlier one takes the previous
    filtered distribution times that matrix. ``initial`` and ``matrices`` are as
    ``initial_distributions`` and ``first_matrices`` return them.
    """
    n_regimes = parts.n_regimes
    previous = sample.previous_filtered
    score_if_new = initial_score[..., :n_regimes]  # a new sequence starts in one of these states
    if previous is not None:
        score_if_new = np.where(np.isnan(previous[:, :1]), score_if_new, 0.0)
    stats.initial_score = score_if_new.sum(axis=1)

    # Gradients of the first matrices, each of shape (n_members, n_sequences or 1, K, K).
    gradients = [parts.initial.matrix_gradient(initial[..., :n_regimes], matrices, score_if_new)]
    if previous is not None:
        departures = states.departures(n_regimes, parts.n_states)
        successors = departures[: previous.shape[1], :, states.OTHER_STATE]
        by_move = np.nan_to_num(previous)[:, :, None] * initial_score[..., successors]
        gradients.append(parts.state_map.to_regimes(by_move, axis=-2))
    for gradient in gradients:
        if gradient is not None:
            first_drivers = sample.drivers[sample.offsets[:-1]]
            parts.transitions.add_gradient(gradient, matrices, first_drivers, stats)
