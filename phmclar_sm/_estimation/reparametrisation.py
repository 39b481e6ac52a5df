"""Unconstrained coordinates in which the information is close to the identity."""

from collections.abc import Callable

import numpy as np

from .._common.arrays import Array
from .._parts.records import Params
from .objective import Evaluation, Objective


class Reparametrisation:
    """All the parts' coordinates as one vector z for each member, with z = 0 at a batch.

    Attributes
    ----------
    size : int
        The length of z.
    """

    def __init__(self, objective: Objective, origin: Evaluation) -> None:
        self._parts = objective.parts
        self._origin = origin.params.copy()
        self._scale = np.reshape(objective.relative_curvature**-0.5, (-1, 1))
        self._fields = []
        self.size = 0
        for part in self._parts:
            for name, coordinates in part.coordinates(self._origin, origin.stats).items():
                span = slice(self.size, self.size + coordinates.size)
                self._fields.append((name, span, coordinates))
                self.size = span.stop

    def at(self, z: Array) -> tuple[Params, Callable[[Params], Array]]:
        """Return the parameters at z, and the map from their gradient to that in z.

        z and its gradient have shape (n_members, size).
        """
        params = self._origin.copy()
        rules = {}
        for name, span, coordinates in self._fields:
            value, rules[name] = coordinates.at(self._scale * z[:, span])
            setattr(params, name, value)
        through_fixed = self._parts.impose_fixed(params)

        def chain_rule(gradient: Params) -> Array:
            gradient = gradient.copy()
            through_fixed(gradient)
            by_field = [rule(getattr(gradient, name)) for name, rule in rules.items()]
            return self._scale * np.hstack([field.reshape(len(z), -1) for field in by_field])

        return params, chain_rule
