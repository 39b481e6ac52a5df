"""The likelihood of the labels given the series, plus a share of that of the series."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._parts.records import Params, SufficientStats
from .likelihood import Likelihood


def ignoring_labels(params: Params) -> Params:
    """The same parameters, ignoring the labels."""
    return params.copy().filled({"ignore_labels": 1})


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

    def e_step(self, params: Params, complete: bool = False) -> SufficientStats:
        """See ``Likelihood``."""
        parts, size = self.parts, len(params)
        both = Params.join([params, ignoring_labels(params)])
        stats = super().e_step(both, complete)
        slopes = parts.gradient(both, stats)
        heard, deaf = slopes[:size], slopes[size:]
        shapes = {name: shape for name, (_, shape) in stats.fields.items()}
        out = SufficientStats.of(shapes | {"slope": slopes.values.shape[1:], "joint": ()}).zeros(
            size
        )
        out.values[:, : stats.values.shape[1]] = stats.values[:size]
        out.joint, out.slope = out.llf, heard.values - (1 - self.weight) * deaf.values
        out.llf -= (1 - self.weight) * stats.llf[size:]
        return out

    def gradient(self, params: Params, stats: SufficientStats) -> Params:
        """See ``Likelihood``."""
        return params.like(stats.slope)

    @property
    def curvature(self) -> float:
        """See ``Likelihood``. A label tells about a fifth of what a complete row does."""
        return min(self.weight + 0.2 * self.labelled / self.nobs, 1)
