"""The gradient of the log-likelihood, and the complete-data information, from one E-step."""

import numpy as np
from scipy.special import digamma

from .._common.arrays import Array
from .._parts.records import Params, Spec, Sums


def tail_score(params: Params, sums: Sums) -> Array:
    """Derivative in 1 / df."""
    df = 1 / params.tail
    per_row = digamma((df + 1) / 2) - digamma(df / 2) - 1 / df
    fit = (sums.square / params.scale2).sum(axis=-1) / df - sums.log_kernel
    return -0.5 * df**2 * (sums.count.sum(axis=-1) * per_row + fit)


def tail_information(params: Params, sums: Sums) -> Array:
    """Fisher information for 1 / df, to about 10%; it only sizes steps."""
    return (1 + sums.count.sum(axis=-1)) * 3.5 / (1 + 5 * params.tail)


def label_counts(sums: Sums) -> tuple[Array, Array]:
    """Expected numbers of right and of wrong labels."""
    same = np.eye(sums.dims.k)
    return (sums.agreement * same).sum((-2, -1)), (sums.agreement * (1 - same)).sum((-2, -1))


def coef_information(spec: Spec, params: Params, sums: Sums) -> Array:
    """Weighted Gram matrix of the free coefficients, with a ridge for starved regimes."""
    size = spec.free_coefs
    out = np.zeros((*params.values.shape[:-1], size, size))
    weighted = sums.gram / params.scale2[..., None, None]
    for regime, slots in enumerate(spec.slots):
        out[..., slots[:, None], slots] += weighted[..., regime, :, :]
    diagonal = np.einsum("...ii->...i", out)
    diagonal += 1e-11 * diagonal + 1e-8
    return out


def pool_coefs(spec: Spec, by_regime: Array) -> Array:
    """Add up derivatives, shape (..., k, m), over the regimes that share a coefficient."""
    out = np.empty((*by_regime.shape[:-2], spec.free_coefs))
    shared = by_regime.sum(axis=-2, keepdims=True)
    out[..., spec.slots] = np.where(spec.switching, by_regime, shared)
    return out


def gradient(spec: Spec, params: Params, sums: Sums) -> Params:
    """Derivatives in every entry of ``Params``, as if none were shared or constrained."""
    out = Params.zeros(spec.dims, *params.values.shape[:-1])
    out.transition[...] = sums.transition * spec.allowed
    out.logits[...] = sums.logit_score
    out.initial[...] = sums.initial
    out.coef[...] = sums.cross / params.scale2[..., None]
    out.scale2[...] = (sums.square / params.scale2 - sums.count) / (2 * params.scale2)
    if spec.student:
        out.tail[...] = tail_score(params, sums)
    if spec.label_error is None:
        right, wrong = label_counts(sums)
        error = np.maximum(params.label_error, 1e-100)
        out.label_error[...] = wrong / error - right / (1 - error)
    return out
