"""Row-by-row inference under one set of parameters, on the plain path."""

from functools import cached_property

import numpy as np

from .._common.arrays import Array, blocks, safe_log
from .._kernels import chain as kernels
from .._kernels.transitions import Chain
from .._kernels.viterbi import viterbi
from .._parts.product import Parts
from .._parts.records import Params, Sums
from .._samples.sample import Sample

_WORK = 1 << 25  # multiplications per kernel call
_NO_SUMS = np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))


def first_matrices(sample: Sample, parts: Parts, params: Params) -> Array:
    """Transition matrices into each sequence's first row; a single one if constant."""
    return parts.transitions.matrices(params, sample.drivers[sample.offsets[:-1]])


def initial_laws(parts: Parts, params: Params, matrices: Array, carried: Array | None) -> Array:
    """Law of each sequence's first regime, shape (..., sequences or 1, k); see ``Sample``."""
    laws = parts.initial.laws(params, matrices)
    if carried is None:
        return laws
    continued = (carried[:, None, :] @ matrices)[..., 0, :]
    return np.where(np.isnan(continued), laws, continued)


def _spans(evidence: Array) -> list[tuple[int, int]]:
    rows, k = evidence.shape
    size = _WORK // (k * (k + 20))
    return [(start, min(start + size, rows)) for start in range(0, rows, size)]


def run_forward(
    initial: Array, chain: Chain, evidence: Array, offsets: Array
) -> tuple[Array, Array]:
    """Log predicted probabilities and per-row log-likelihoods."""
    laws = np.broadcast_to(initial, (len(offsets) - 1, evidence.shape[1])).copy()
    out = np.empty_like(evidence), np.empty(len(evidence))
    for span in _spans(evidence):
        kernels.forward(laws, chain, evidence, offsets, out, span)
    return out


def run_backward(
    chain: Chain,
    evidence: Array,
    offsets: Array,
    filtering: tuple[Array, Array],
    moves: tuple[Array, Array, Array] = _NO_SUMS,
) -> Array:
    """Overwrite ``evidence`` with log(smoothed / predicted), and add up any ``moves``."""
    for span in reversed(_spans(evidence)):
        kernels.backward(chain, evidence, offsets, filtering, moves, span)
    return evidence


def _to_probabilities(logs: Array) -> Array:
    """Normalise rows of log weights in place; this also removes rounding drift."""
    for rows in blocks(len(logs)):
        kernels.exponentiate(logs[rows])
    return logs


class Posterior:
    """What a sample says about its regimes. Only the forward pass is kept."""

    def __init__(self, sample: Sample, parts: Parts, params: Params) -> None:
        self.sample, self.parts, self.params = sample, parts, params
        self.chain = parts.transitions.chain(params, sample.drivers)
        matrices = first_matrices(sample, parts, params)
        self.initial = initial_laws(parts, params, matrices, sample.carried)
        self._log_weights = safe_log(parts.labels.weights(sample.table, params))

    @property
    def matrices(self) -> Array:
        """The transition matrix into each row; a single one if constant."""
        return self.parts.transitions.matrices(self.params, self.sample.drivers)

    def evidence(self, rows: slice | Array | None = None) -> Array:
        """Log-density plus log label weight, by row and regime."""
        if rows is None:
            out = np.empty((len(self.sample.codes), self.parts.k))
            for block in blocks(len(out)):
                out[block] = self.evidence(block)
            return out
        out = self._log_weights.take(self.sample.codes[rows], axis=0)
        out += self.parts.emissions.log_density(self.sample, rows, self.params)
        return out

    @cached_property
    def _filtering(self) -> tuple[Array, Array]:
        return run_forward(self.initial, self.chain, self.evidence(), self.sample.offsets)

    @property
    def llf_obs(self) -> Array:
        """Log predictive density of each row's value and label."""
        return self._filtering[1]

    def label_llf_obs(self) -> Array:
        """Log predictive probability of each row's label, ignoring the series."""
        evidence = self._log_weights[self.sample.codes]
        return run_forward(self.initial, self.chain, evidence, self.sample.offsets)[1]

    def predicted(self, rows: slice | Array = slice(None)) -> Array:
        """Probabilities given the earlier rows."""
        return _to_probabilities(self._filtering[0][rows].copy())

    def filtered(self, rows: Array | None = None) -> Array:
        """Probabilities given the rows up to and including each one."""
        logs = self.evidence(rows)
        logs += self._filtering[0] if rows is None else self._filtering[0][rows]
        return _to_probabilities(logs)

    def smoothed(self) -> Array:
        """Probabilities given the whole sequence."""
        logs = run_backward(self.chain, self.evidence(), self.sample.offsets, self._filtering)
        logs += self._filtering[0]
        return _to_probabilities(logs)

    def joint(self) -> Array:
        """Smoothed probabilities of [row, previous regime, regime]."""
        n, k = self._filtering[0].shape
        firsts = self.sample.offsets[:-1]
        before = np.roll(self._filtering[0] + self.evidence(), 1, axis=0)
        before[firsts] = safe_log(self.initial)
        follows = np.full(len(firsts), self.parts.initial.follows_a_move)
        if self.sample.carried is not None:
            carried = ~np.isnan(self.sample.carried[:, 0])
            before[firsts[carried]] = safe_log(self.sample.carried[carried])
            follows |= carried
        logs = before[:, :, None] + safe_log(self.matrices)
        fresh = firsts[~follows]
        logs[fresh] = before[fresh, :, None] + safe_log(np.eye(k))
        ahead = run_backward(self.chain, self.evidence(), self.sample.offsets, self._filtering)
        logs += ahead[:, None, :]
        return _to_probabilities(logs.reshape(n, k * k)).reshape(n, k, k)

    def path(self) -> Array:
        """The most probable regimes, jointly."""
        laws = np.broadcast_to(self.initial, (len(self.sample.lengths), self.parts.k)).copy()
        return viterbi(laws, self.chain, self.evidence(), self.sample.offsets)

    def sums(self) -> tuple[Sums, Array]:
        """The E-step, and each sequence's derivative in its own initial law."""
        sample, out = self.sample, self.parts.sums.zeros()
        out.llf = self.llf_obs.sum()
        if not np.isfinite(out.llf):
            return out, np.zeros((len(sample.lengths), self.parts.k))
        moves = self.parts.transitions.move_sums(out)
        logs = run_backward(self.chain, self.evidence(), sample.offsets, self._filtering, moves)
        entry_score = np.exp(np.minimum(logs[sample.offsets[:-1]], 650.0))
        logs += self._filtering[0]
        smoothed = _to_probabilities(logs)
        for rows in blocks(len(smoothed)):
            for part in self.parts:
                part.accumulate(sample, rows, self.params, smoothed[rows], out)
        return out, entry_score
