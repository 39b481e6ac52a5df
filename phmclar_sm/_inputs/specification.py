"""A model apart from its rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._parts.layout import Layout
from .._parts.records import Spec
from .dataset import Names


def trend_terms(trend: str) -> list[str]:
    """The names of the intercept and the time trend, if the model has them."""
    return [term for key, term in (("c", "const"), ("t", "trend")) if key in trend]


def lag_terms(order: int) -> list[str]:
    """The names of the lags."""
    return [f"ar.L{lag + 1}" for lag in range(order)]


@dataclass(frozen=True)
class Specification:
    """The names and the checked options of a model."""

    names: Names
    order: int
    hold_back: int
    trend: str
    missing: str
    switching: tuple[bool, ...]
    switching_variance: bool
    allowed: tuple[tuple[bool, ...], ...]
    initial: str | tuple[float, ...]
    label_error: float | str
    dist: str

    def options(self) -> dict[str, Any]:
        """All but the names: plain values, which are saved as they are."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def settled(self, sequences: int) -> Specification:
        """The same with "auto" decided, and its parameters' names checked."""
        out = self
        if self.initial == "auto":
            simple = sequences == 1 and np.all(self.allowed)
            out = replace(self, initial="stationary" if simple else "estimated")
        name, uses = Counter(out.param_names).most_common(1)[0]
        if uses > 1:
            raise ValueError(
                f"Two parameters would be named {name!r}. Rename the column behind one."
            )
        return out

    @property
    def terms(self) -> list[str]:
        """The regression terms, in order."""
        return [*trend_terms(self.trend), *self.names.exog, *lag_terms(self.order)]

    @cached_property
    def regime_index(self) -> pd.Index:
        """The regimes, as an axis."""
        return pd.Index(self.names.regimes, tupleize_cols=False)

    @cached_property
    def spec(self) -> Spec:
        """The options as estimation takes them."""
        k, fixed = len(self.allowed), not isinstance(self.initial, str)
        return Spec(
            switching=np.array(self.switching, bool),
            switching_variance=self.switching_variance,
            allowed=np.array(self.allowed),
            drivers=len(self.names.drivers),
            start="fixed" if fixed else self.initial,  # type: ignore[arg-type]
            initial=np.array(self.initial) if fixed else np.full(k, 1 / k),
            student=self.dist == "t",
            label_error=None if isinstance(self.label_error, str) else self.label_error,
        )

    @cached_property
    def layout(self) -> Layout:
        """The parameter vector."""
        return Layout(self.spec)

    @cached_property
    def param_names(self) -> list[str]:
        """The names of the free parameters."""
        return self.layout.names(self.names.regimes, self.terms, list(self.names.drivers))
