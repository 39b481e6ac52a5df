"""Unconstrained coordinates around a point, in which the likelihood is nearly round.

Directions are scaled by the complete-data information. Each bound is a fold, such as p = u**2,
so an optimum on a boundary is an ordinary maximum a finite distance away.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .._parts.records import Params, Spec, Sums
from .score import coef_information, label_counts, pool_coefs, tail_information
from .updates import PROBABILITY_FLOOR, TAIL_RANGE, VARIANCE_FLOOR, label_error_range


class _Block(NamedTuple):
    """One field of ``Params``, as a function of ``size`` coordinates."""

    size: int
    # Coordinates -> the field, and the map from its gradient to theirs.
    at: Callable[[Array], tuple[Array, Callable[[Array], Array]]]


def whitener(information: Array) -> Array:
    """W such that W' information W is the identity, for a stack of matrices."""
    if information.shape[-1] == 0:
        return information
    size = np.sqrt(np.einsum("...ii->...i", information))[..., None]
    values, vectors = np.linalg.eigh(information / size / size.swapaxes(-1, -2))
    return vectors / np.sqrt(np.maximum(values, 1e-14))[..., None, :] / size


def logit_whitener(sums: Sums) -> Array:
    """A whitener for the coefficients of each move, shape (k, k, d, d)."""
    return whitener(sums.logit_info + np.eye(sums.dims.d))


def _laws(law: Array, slope: Array, allowed: Array) -> _Block:
    origin = np.sqrt(np.maximum(law - PROBABILITY_FLOOR, 0))
    stride = 0.5 / np.sqrt(1 + np.abs((law * slope).sum(axis=-1, keepdims=True))) * allowed

    def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
        root = origin + stride * z.reshape(law.shape)
        weights = root**2 + PROBABILITY_FLOOR * allowed
        total = weights.sum(axis=-1, keepdims=True)
        p = weights / total
        return p, lambda g: 2 * stride * root / total * (g - (p * g).sum(axis=-1, keepdims=True))

    return _Block(law.size, at)


def _between(value: Array, bounds: tuple[float, float], stride: Array) -> _Block:
    low, width = bounds[0], bounds[1] - bounds[0]
    origin = np.arcsin(np.sqrt(np.clip((value - low) / width, 0, 1)))

    def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
        angle = origin + stride * z[0]
        return low + width * np.sin(angle) ** 2, lambda g: g * width * np.sin(2 * angle) * stride

    return _Block(1, at)


def _variances(spec: Spec, params: Params, sums: Sums) -> _Block:
    def pool(values: Array) -> Array:
        return values if spec.switching_variance else values.sum(keepdims=True)

    stride = np.sqrt(2 / (1 + pool(sums.count)))
    origin = np.arccosh(np.maximum(params.scale2[: len(stride)] / VARIANCE_FLOOR, 1))

    def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
        u = np.clip(origin + stride * z, -200, 200)
        return VARIANCE_FLOOR * np.cosh(u), lambda g: pool(g) * VARIANCE_FLOOR * np.sinh(u) * stride

    return _Block(len(stride), at)


def _coefs(spec: Spec, params: Params, sums: Sums) -> _Block:
    basis = whitener(coef_information(spec, params, sums))
    return _Block(
        len(basis),
        lambda z: (params.coef + (basis @ z)[spec.slots], lambda g: pool_coefs(spec, g) @ basis),
    )


def _logits(params: Params, sums: Sums) -> _Block:
    basis = logit_whitener(sums)

    def at(z: Array) -> tuple[Array, Callable[[Array], Array]]:
        step = basis @ z.reshape(*params.logits.shape, 1)
        return params.logits + step[..., 0], lambda g: g[..., None, :] @ basis

    return _Block(params.logits.size, at)


class Reparametrisation:
    """Coordinates whose origin is one set of parameters."""

    def __init__(self, spec: Spec, params: Params, sums: Sums) -> None:
        self._origin = params
        blocks = {"coef": _coefs(spec, params, sums), "scale2": _variances(spec, params, sums)}
        if spec.drivers:
            blocks["logits"] = _logits(params, sums)
        else:
            blocks["transition"] = _laws(params.transition, sums.transition, spec.allowed)
        if spec.start == "estimated":
            blocks["initial"] = _laws(params.initial, sums.initial, np.array(True))
        if spec.student:
            stride = 2 / np.sqrt(tail_information(params, sums))
            blocks["tail"] = _between(params.tail, TAIL_RANGE, stride)
        if spec.label_error is None:
            stride = 0.5 / np.sqrt(1 + sum(label_counts(sums)))
            blocks["label_error"] = _between(params.label_error, label_error_range(spec), stride)
        self._blocks = blocks
        self.size = sum(block.size for block in blocks.values())

    def at(self, z: Array) -> tuple[Params, Callable[[Params], Array]]:
        """The parameters at ``z``, and the map from their gradient to that in ``z``."""
        params, pulls, start = self._origin.copy(), {}, 0
        for name, block in self._blocks.items():
            getattr(params, name)[...], pulls[name] = block.at(z[start : start + block.size])
            start += block.size

        def pull(gradient: Params) -> Array:
            return np.concatenate(
                [np.ravel(f(getattr(gradient, name))) for name, f in pulls.items()]
            )

        return params, pull
