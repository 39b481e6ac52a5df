"""The likelihood of the labels given the series, plus a share of that of the series."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._parts.records import Params, Sums
from .likelihood import Likelihood


def muted(params: Params) -> Params:
    """The same parameters, ignoring the labels."""
    return params.copy().filled({"muted": 1})


@dataclass(frozen=True)
class WeightedLikelihood(Likelihood):
    """L1 - (1 - weight) L0, where L0 mutes the labels. EM does not apply to it.

    Its sums are those of L1, with the objective as ``llf``, its gradient as ``slope``, and L1
    itself as ``joint``.
    """

    weight: float = 1.0
    labelled: int = 0  # rows

    @classmethod
    def of(cls, likelihood: Likelihood, weight: float, labelled: int) -> WeightedLikelihood:
        """Weigh a likelihood."""
        return replace(cls(**vars(likelihood)), weight=weight, labelled=labelled)

    def expect(self, params: Params, complete: bool = False) -> Sums:
        """See ``Likelihood``."""
        parts, size = self.parts, len(params)
        both = Params.join([params, muted(params)])
        sums = super().expect(both, complete)
        slopes = parts.gradient(both, sums)
        heard, deaf = slopes[:size], slopes[size:]
        shapes = {name: shape for name, (_, shape) in sums.fields.items()}
        out = Sums.of(shapes | {"slope": slopes.values.shape[1:], "joint": ()}).zeros(size)
        out.values[:, : sums.values.shape[1]] = sums.values[:size]
        out.joint, out.slope = out.llf, heard.values - (1 - self.weight) * deaf.values
        out.llf -= (1 - self.weight) * sums.llf[size:]
        return out

    def gradient(self, params: Params, sums: Sums) -> Params:
        """See ``Likelihood``."""
        return params.like(sums.slope)

    @property
    def curvature(self) -> float:
        """See ``Likelihood``. A label tells about a fifth of what a complete row does."""
        return min(self.weight + 0.2 * self.labelled / self.nobs, 1)
