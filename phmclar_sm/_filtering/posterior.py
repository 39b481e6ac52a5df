"""Row-by-row inference under one set of parameters, on the plain path."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import betaln

from .._common.arrays import Array, blocks, safe_log
from .._kernels import chain as kernels
from .._kernels.transitions import Chain, matrices_at, stationary_law
from .._kernels.viterbi import viterbi
from .._parts.records import Dims, Params, Spec, Sums
from .._samples.sample import Sample, label_weights

_WORK = 1 << 25  # multiplications per kernel call


def log_norm(params: Params, student: bool) -> Array:
    """Log of each regime's error density at zero."""
    if not student:
        return -0.5 * np.log(2 * np.pi * params.scale2)
    df = 1 / params.tail[..., None]
    return -betaln(0.5, df / 2) - 0.5 * np.log(df * params.scale2)


def chain_of(params: Params, drivers: Array) -> Chain:
    """The transitions of one set of parameters, as kernels take them."""
    return params.transition.copy(), params.logits.copy(), np.ascontiguousarray(drivers)


def first_matrices(sample: Sample, params: Params) -> Array:
    """Transition matrices into each sequence's first row; a single one if constant."""
    return matrices_at(params.transition, params.logits, sample.drivers[sample.offsets[:-1]])


def initial_laws(sample: Sample, spec: Spec, params: Params) -> Array:
    """Law of each sequence's first regime, shape (..., sequences or 1, k)."""
    if spec.start == "stationary":
        laws = stationary_law(first_matrices(sample, params))
    else:
        laws = params.initial[..., None, :]
    if sample.carried is None:
        return laws
    continued = (sample.carried[:, None, :] @ first_matrices(sample, params))[..., 0, :]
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
    sums: Sums | None = None,
) -> Array:
    """Overwrite ``evidence`` with log(smoothed / predicted), and add the moves to ``sums``."""
    sums = Sums.zeros(Dims(0, 0, 0)) if sums is None else sums
    moves = sums.transition, sums.logit_score, sums.logit_info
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

    def __init__(self, sample: Sample, spec: Spec, params: Params) -> None:
        self.sample, self.spec, self.params = sample, spec, params
        self.chain = chain_of(params, sample.drivers)
        self.initial = initial_laws(sample, spec, params)

    def _data(self, rows: slice | Array) -> Array:
        data, observed = self.sample.data[rows], self.sample.observed[rows]
        return data if observed.all() else np.where(observed[:, None], data, 0.0)

    def residuals(self, rows: slice | Array) -> Array:
        """Residuals under each regime; zero on rows without a density."""
        coef = self.params.coef
        return self._data(rows) @ np.vstack([-coef.T, np.ones(len(coef))])

    @cached_property
    def _log_weights(self) -> Array:
        return safe_log(label_weights(self.sample.table, float(self.params.label_error)))

    def evidence(self, rows: slice | Array | None = None) -> Array:
        """Log-density plus log label weight, by row and regime."""
        if rows is None:
            out = np.empty((len(self.sample.codes), self.spec.dims.k))
            for block in blocks(len(out)):
                out[block] = self.evidence(block)
            return out
        tail, residuals = self.params.tail, self.residuals(rows).T.copy()  # long rows are faster
        with np.errstate(over="ignore"):
            distance = np.minimum(residuals**2 / self.params.scale2[:, None], 1e290)
        penalty = (1 + 1 / tail) * np.log1p(tail * distance) if self.spec.student else distance
        density = log_norm(self.params, self.spec.student)[:, None] - 0.5 * penalty
        out = self._log_weights.take(self.sample.codes[rows], axis=0)
        out += (density * self.sample.observed[rows]).T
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
        follows = np.full(len(firsts), self.spec.start == "stationary")
        if self.sample.carried is not None:
            carried = ~np.isnan(self.sample.carried[:, 0])
            before[firsts[carried]] = safe_log(self.sample.carried[carried])
            follows |= carried
        logs = before[:, :, None] + safe_log(matrices_at(*self.chain))
        fresh = firsts[~follows]
        logs[fresh] = before[fresh, :, None] + safe_log(np.eye(k))
        ahead = run_backward(self.chain, self.evidence(), self.sample.offsets, self._filtering)
        logs += ahead[:, None, :]
        return _to_probabilities(logs.reshape(n, k * k)).reshape(n, k, k)

    def path(self) -> Array:
        """The most probable regimes, jointly."""
        laws = np.broadcast_to(self.initial, (len(self.sample.lengths), self.spec.dims.k)).copy()
        return viterbi(laws, self.chain, self.evidence(), self.sample.offsets)

    def sums(self) -> tuple[Sums, Array]:
        """The E-step, and each sequence's derivative in its own initial law."""
        sample, params = self.sample, self.params
        out = Sums.zeros(self.spec.dims)
        out.llf[...] = self.llf_obs.sum()
        if not np.isfinite(out.llf):
            return out, np.zeros((len(sample.lengths), self.spec.dims.k))
        logs = run_backward(self.chain, self.evidence(), sample.offsets, self._filtering, out)
        entry_score = np.exp(np.minimum(logs[sample.offsets[:-1]], 650.0))
        logs += self._filtering[0]
        smoothed = _to_probabilities(logs)
        for rows in blocks(len(smoothed)):
            codes, observed = sample.codes[rows], sample.observed[rows, None]
            out.agreement += (sample.table[codes] * (codes > 0)[:, None]).T @ smoothed[rows]
            data, residuals = self._data(rows), self.residuals(rows)
            x = data[:, :-1]
            share = smoothed[rows] * observed
            inflation = 1 + params.tail * residuals**2 / params.scale2
            weight = share * (1 + params.tail) / inflation
            out.count += share.sum(axis=0)
            out.totals += share.T @ data
            out.weight += weight.sum(axis=0)
            out.gram += (weight.T[:, None, :] * x.T) @ x
            out.cross += (weight * residuals).T @ x
            out.square += (weight * residuals**2).sum(axis=0)
            out.log_kernel += (share * np.log(inflation)).sum()
        return out, entry_score
