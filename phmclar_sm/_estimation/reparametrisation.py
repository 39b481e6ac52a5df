"""Unconstrained coordinates around a point, in which the likelihood is nearly round."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Array
from .._parts.records import Params, SufficientStats
from .likelihood import Likelihood


class Reparametrisation:
    """The coordinates of every part, whose origin is one set of parameters."""

    def __init__(self, likelihood: Likelihood, params: Params, stats: SufficientStats) -> None:
        self._origin, self._stride, parts = params, likelihood.curvature**-0.5, likelihood.parts
        self._hold = parts.impose_fixed
        self._fields = {n: c for part in parts for n, c in part.coordinates(params, stats).items()}
        self.size = sum(field.size for field in self._fields.values())

    def at(self, z: Array) -> tuple[Params, Callable[[Params], Array]]:
        """The parameters at ``z``, and the map from their gradient to that in ``z``."""
        params, pulls, start = self._origin.copy(), {}, 0
        z = self._stride * z
        for name, field in self._fields.items():
            getattr(params, name)[...], pulls[name] = field.at(z[start : start + field.size])
            start += field.size
        through_fixed = self._hold(params)

        def pull(gradient: Params) -> Array:
            through_fixed(gradient := gradient.copy())
            return self._stride * np.concatenate(
                [np.ravel(f(getattr(gradient, n))) for n, f in pulls.items()]
            )

        return params, pull
