"""Row-by-row inference under one set of parameters, on the plain path."""

from functools import cached_property

import numpy as np

from .._common.arrays import Array, blocks, safe_log
from .._kernels import forward_backward, states
from .._kernels.transitions import Chain
from .._kernels.viterbi import viterbi
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.sample import Sample

_WORK = 1 << 25  # multiplications per kernel call
_NO_SUMS = np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))


def first_matrices(sample: Sample, parts: Parts, params: Params) -> Array:
    """Transition matrices into each sequence's first row; a single one if constant."""
    return parts.transitions.matrices(params, sample.drivers[sample.offsets[:-1]])


def initial_distributions(
    parts: Parts, params: Params, matrices: Array, carried: Array | None
) -> Array:
    """Law of each sequence's first state, shape (..., sequences or 1, states); see ``Sample``."""
    laws = states.pad_history(parts.initial.distributions(params, matrices), parts.n_states)
    if carried is None:
        return laws
    continued = states.predict_step(states.pad_history(carried, parts.n_states), matrices)
    return np.where(np.isnan(carried[:, :1]), laws, continued)


def _spans(chain: Chain, evidence: Array) -> list[tuple[int, int]]:
    rows, count = evidence.shape
    size = _WORK // (count * (len(chain[0]) + 20))
    return [(start, min(start + size, rows)) for start in range(0, rows, size)]


def run_forward(
    initial: Array, chain: Chain, evidence: Array, offsets: Array
) -> tuple[Array, Array]:
    """Log predicted probabilities and per-row log-likelihoods."""
    laws = np.broadcast_to(initial, (len(offsets) - 1, evidence.shape[1])).copy()
    out = np.empty_like(evidence), np.empty(len(evidence))
    arrivals = states.arrivals(len(chain[0]), evidence.shape[1])
    for span in _spans(chain, evidence):
        forward_backward.forward(laws, chain, arrivals, evidence, offsets, out, span)
    return out


def run_backward(
    chain: Chain,
    evidence: Array,
    offsets: Array,
    filtering: tuple[Array, Array],
    moves: tuple[Array, Array, Array] = _NO_SUMS,
) -> Array:
    """Overwrite ``evidence`` with log(smoothed / predicted), and add up any ``moves``."""
    departures = states.departures(len(chain[0]), evidence.shape[1])
    for span in reversed(_spans(chain, evidence)):
        forward_backward.backward(chain, departures, evidence, offsets, filtering, moves, span)
    return evidence


def _to_probabilities(logs: Array) -> Array:
    """Normalise rows of log weights in place; this also removes rounding drift."""
    for rows in blocks(len(logs)):
        forward_backward.exponentiate(logs[rows])
    return logs


class Posterior:
    """What a sample says about its regimes. Only the forward pass is kept."""

    def __init__(self, sample: Sample, parts: Parts, params: Params) -> None:
        self.sample, self.parts, self.params = sample, parts, params
        self.chain = parts.transitions.chain(params, sample.drivers)
        matrices = first_matrices(sample, parts, params)
        self._entry = initial_distributions(parts, params, matrices, sample.previous_filtered)
        self.initial = states.marginalise_history(self._entry, parts.n_regimes)

    @property
    def matrices(self) -> Array:
        """The transition matrix into each row; a single one if constant."""
        return self.parts.transitions.matrices(self.params, self.sample.drivers)

    def _evidence(self, rows: Array | None = None, labels_only: bool = False) -> Array:
        """Log-density plus log label weight, by row and state."""
        sample, parts, batch = self.sample, self.parts, self.params[None]
        if rows is not None:
            return parts.log_evidence(sample, rows, batch)[0].T.copy()
        out = np.empty((sample.n_rows, parts.n_states))
        for block in parts.blocks(sample, 1):
            out[block] = parts.log_evidence(sample, block, batch, labels_only)[0].T
        return out

    def _law(self, logs: Array, size: int | None = None) -> Array:
        """Probabilities of the regimes, or of ``size`` states, from log weights of the states."""
        return states.marginalise_history(_to_probabilities(logs), size or self.parts.n_regimes)

    @cached_property
    def _filtering(self) -> tuple[Array, Array]:
        return run_forward(self._entry, self.chain, self._evidence(), self.sample.offsets)

    def _backward(self, moves: tuple[Array, Array, Array] = _NO_SUMS) -> Array:
        return run_backward(
            self.chain, self._evidence(), self.sample.offsets, self._filtering, moves
        )

    @property
    def llf_obs(self) -> Array:
        """Log predictive density of each row's value and label."""
        return self._filtering[1]

    def label_llf_obs(self) -> Array:
        """Log predictive probability of each row's label, ignoring the series."""
        evidence = self._evidence(labels_only=True)
        return run_forward(self._entry, self.chain, evidence, self.sample.offsets)[1]

    def predicted(self, rows: slice | Array = slice(None), size: int | None = None) -> Array:
        """Probabilities given the earlier rows."""
        return self._law(self._filtering[0][rows].copy(), size)

    def filtered(self, rows: Array | None = None, size: int | None = None) -> Array:
        """Probabilities given the rows up to and including each one."""
        logs = self._evidence(rows)
        logs += self._filtering[0] if rows is None else self._filtering[0][rows]
        return self._law(logs, size)

    def smoothed(self, size: int | None = None) -> Array:
        """Probabilities given the whole sequence."""
        logs = self._backward()
        logs += self._filtering[0]
        return self._law(logs, size)

    def joint(self) -> Array:
        """Smoothed probabilities of [row, previous regime, regime]."""
        k, sample, size = self.parts.n_regimes, self.sample, self.parts.n_states
        firsts = sample.offsets[:-1]
        before = np.roll(self._filtering[0] + self._evidence(), 1, axis=0)
        before[firsts] = safe_log(self._entry)
        carried = np.zeros(len(firsts), bool)
        if sample.previous_filtered is not None:
            carried = ~np.isnan(sample.previous_filtered[:, 0])
            before[firsts[carried]] = safe_log(
                states.pad_history(sample.previous_filtered[carried], size)
            )
        reached, left, _ = states.departures(k, size).T
        ahead = self._backward()
        logs = before[:, :, None] + safe_log(self.matrices)[:, left[0]]
        fresh = firsts[~carried]
        if not self.parts.initial.follows_a_move:
            logs[fresh] = before[fresh, :, None] + safe_log(np.eye(k))[left[0]]
        ahead[fresh] = np.tile(ahead[fresh, :k], size // k)  # a first row has no past
        logs += ahead[:, reached.T]
        return self._law(logs.reshape(len(logs), -1), k * k).reshape(-1, k, k)

    def viterbi_path(self) -> Array:
        """The most probable regimes, jointly."""
        parts, sample = self.parts, self.sample
        laws = np.broadcast_to(self._entry, (len(sample.lengths), parts.n_states)).copy()
        arrivals = states.arrivals(parts.n_regimes, parts.n_states)
        return viterbi(laws, self.chain, arrivals, self._evidence(), sample.offsets)

    def e_step(self) -> tuple[SufficientStats, Array]:
        """The E-step, and each sequence's derivative in its own initial law."""
        sample, parts, out = self.sample, self.parts, self.parts.stats.zeros()
        out.llf = self.llf_obs.sum()
        if not np.isfinite(out.llf):
            return out, np.zeros((len(sample.lengths), parts.n_states))
        logs = self._backward(parts.transitions.move_sums(out))
        entry_score = np.exp(np.minimum(logs[sample.offsets[:-1]], 650.0))
        logs += self._filtering[0]
        smoothed = _to_probabilities(logs)
        for rows in parts.blocks(sample, 1):
            parts.accumulate(sample, rows, self.params[None], smoothed[rows].T[None], out[None])
        return out, entry_score
