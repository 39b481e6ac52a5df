"""The likelihood of a source."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._filtering.e_step import e_step
from .._parts.base import Part
from .._parts.parts import Parts
from .._parts.records import Params, SufficientStats
from .._samples.source import Source


@dataclass(frozen=True)
class Likelihood:
    """A likelihood to climb."""

    source: Source
    parts: Parts
    nobs: int
    on_pass: Callable[[], object] | None = None
    held: tuple[Part, ...] = ()  # EM leaves these parts as they are

    def e_step(self, params: Params, complete: bool = False) -> SufficientStats:
        """The E-step over the whole source, for a batch of parameters."""
        total, *others = self.source.map(e_step, self.parts, params, complete)
        for stats in others:
            total.values += stats.values
        if self.on_pass:
            self.on_pass()
        return total

    def gradient(self, params: Params, stats: SufficientStats) -> Params:
        """Derivatives of ``sums.llf`` in the fields."""
        return self.parts.gradient(params, stats)

    @property
    def curvature(self) -> float:
        """Roughly, as a share of the complete data's."""
        return 1.0

    def m_step(self, params: Params, stats: SufficientStats) -> Params:
        """The next EM iterate."""
        return self.parts.m_step(params, stats, self.held)

    def rounding(self, llf: Any) -> Any:
        """The fall in log-likelihood that rounding alone can cause."""
        return 1e-14 * (np.abs(llf) + self.nobs)
