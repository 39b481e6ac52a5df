"""A model apart from its rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._parts import factory
from .._parts.layout import ParameterLayout
from .._parts.parts import Parts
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
    labelling: str = "random"
    labelled: tuple[bool, ...] | None = None  # which regimes have labels; None is all
    cross_lags: bool = True
    correlated: bool = True
    form: str = "intercept"

    def options(self) -> dict[str, Any]:
        """All but the names: plain values, which are saved as they are."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def unsettled(self) -> Specification:
        """The same, for a new fit that learns from its own data which labels are in use."""
        return replace(self, labelled=(False,) * len(self.allowed))

    def settled(self, sequences: int, named: Array) -> Specification:
        """The same with "auto" decided, the ``named`` regimes in use, and its names checked."""
        out = replace(self, labelled=tuple((self.in_use | named).tolist()))
        if self.initial == "auto":
            simple = sequences == 1 and np.all(self.allowed)
            out = replace(out, initial="stationary" if simple else "estimated")
        name, uses = Counter(out.layout.names).most_common(1)[0]
        if uses > 1:
            raise ValueError(
                f"Two parameters would be named {name!r}. Rename the column behind one."
            )
        return out

    @property
    def in_use(self) -> Array:
        """Which regimes have labels."""
        return np.array(self.labelled or [True] * len(self.allowed))

    @property
    def terms(self) -> list[str]:
        """The regression terms, in order."""
        lags = lag_terms(self.order)
        if self.names.vector_series:
            lags = [f"{lag}.{name}" for lag in lags for name in self.names.vector_series]
        return [*trend_terms(self.trend), *self.names.exog, *lags]

    @property
    def n_nonlag_terms(self) -> int:
        """How many terms are not lags."""
        return len(self.switching) - self.order

    @property
    def n_presample_regimes(self) -> int:
        """How many rows before the modelled ones have a regime."""
        return self.order * (self.form == "mean")

    @cached_property
    def regime_index(self) -> pd.Index:
        """The regimes, as an axis."""
        return pd.Index(self.names.regimes, tupleize_cols=False)

    @cached_property
    def parts(self) -> Parts:
        """The model as estimation takes it."""
        regimes, k = self.names.regimes, len(self.allowed)
        repeats = [1] * self.n_nonlag_terms + [len(self.names.series)] * self.order
        emissions = factory.emissions(
            regimes,
            self.terms,
            np.array(self.switching, bool).repeat(repeats),
            self.switching_variance,
            factory.ERRORS[self.dist](k),
            names=self.names.series,
            order=self.order,
            form=self.form,
            cross_lags=self.cross_lags,
            correlated=self.correlated,
        )
        return Parts(
            factory.transitions(regimes, np.array(self.allowed), self.names.drivers),
            emissions,
            factory.labels(self.in_use, self.label_error),
            factory.initial(regimes, self.initial),
            factory.labelling(regimes, self.labelling, self.in_use),
        )

    @cached_property
    def layout(self) -> ParameterLayout:
        """The free parameters."""
        return ParameterLayout(self.parts)
