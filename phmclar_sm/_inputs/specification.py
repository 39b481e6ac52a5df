"""The names and options of a model, apart from its data."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._parts.emissions.equations import Equations
from .._parts.factory import build_parts
from .._parts.layout import ParameterLayout
from .._parts.parts import Parts
from .labels.regimes import read_regime_mask
from .names import Names


def trend_terms(trend: str) -> list[str]:
    """Return the names of the intercept and the time trend, if the model has them."""
    return [term for key, term in (("c", "const"), ("t", "trend")) if key in trend]


def lag_terms(order: int) -> list[str]:
    """Return the names of the lags."""
    return [f"ar.L{lag + 1}" for lag in range(order)]


@dataclass(frozen=True)
class Specification:
    """The names and the checked options of a model.

    The options are those of ``PHMCLARModel``, with these differences.

    Attributes
    ----------
    switching : tuple of bool
        Whether each term switches: the trend's, the regressors, and then one entry for each lag.
    allowed : tuple of tuple of bool
        The allowed transitions, by [from, to].
    labelled : tuple of bool, optional
        Which labels occur in the data that the model was built on; None is all.
    subregimes : tuple of int
        How many kinds each of the user's regimes has; empty if each has one.
    """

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
    labelled: tuple[bool, ...] | None = None
    cross_lags: bool = True
    correlated: bool = True
    form: str = "intercept"
    subregimes: tuple[int, ...] = ()

    def options(self) -> dict[str, Any]:
        """Return all fields but the names. They are plain values, and are saved as they are."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def without_seen_labels(self) -> Specification:
        """Return a copy for a new fit, which will learn from its own data which labels occur."""
        return replace(self, labelled=(False,) * len(self.allowed))

    def with_defaults_from_data(self, n_sequences: int, in_labels: Array) -> Specification:
        """Return a copy with the choices made that depend on the data, and with checked names."""
        initial = self.initial
        if initial == "auto":
            initial = "stationary" if n_sequences == 1 and np.all(self.allowed) else "estimated"
        spec = replace(self, initial=initial, labelled=tuple((self.in_use | in_labels).tolist()))
        name, n_uses = Counter(spec.layout.names).most_common(1)[0]
        if n_uses > 1:
            raise ValueError(
                f"Two parameters would be named {name!r}. Rename the column behind one."
            )
        return spec

    @property
    def in_use(self) -> Array:
        """Which labels occur, shape (n_labels,)."""
        return np.array(self.labelled or [True] * len(self.allowed))

    @property
    def terms(self) -> list[str]:
        """The names of the regression terms, in order."""
        lags = lag_terms(self.order)
        if self.names.vector_series:
            lags = [f"{lag}.{name}" for lag in lags for name in self.names.vector_series]
        return [*trend_terms(self.trend), *self.names.exog, *lags]

    @property
    def n_nonlag_terms(self) -> int:
        """The number of terms before the lags."""
        return len(self.switching) - self.order

    @property
    def n_presample_regimes(self) -> int:
        """The number of rows before the modelled ones that have a regime."""
        return self.order if self.form == "mean" else 0

    @cached_property
    def regime_index(self) -> pd.Index:
        """The names of the user's regimes, as an axis of a table."""
        return pd.Index(self.names.regimes, tupleize_cols=False)

    @property
    def n_kinds(self) -> tuple[int, ...]:
        """How many kinds each of the user's regimes has."""
        return self.subregimes or (1,) * len(self.allowed)

    @cached_property
    def subregime_index(self) -> pd.Index:
        """The names of the kinds, such as "recession.1". A regime of one kind keeps its name."""
        names = [
            regime if n_kinds == 1 else f"{regime}.{kind + 1}"
            for regime, n_kinds in zip(self.names.regimes, self.n_kinds)
            for kind in range(n_kinds)
        ]
        return pd.Index(names, tupleize_cols=False)

    def find_subregime(self, name: object) -> int:
        """Return the position of the one kind that the argument ``regime`` names."""
        kinds = list(self.subregime_index)
        aliases = tuple((value, label) for value, label in self.names.aliases if label in kinds)
        positions = np.flatnonzero(read_regime_mask(name, kinds, aliases))
        if len(positions) != 1:
            raise ValueError(f"regime must be a single regime, not {name!r}.")
        return int(positions[0])

    @cached_property
    def parts(self) -> Parts:
        """The factors of the likelihood."""
        n_terms_each = [1] * self.n_nonlag_terms + [len(self.names.series)] * self.order
        equations = Equations(
            regimes=tuple(self.subregime_index) if self.subregimes else self.names.regimes,
            series=self.names.series,
            terms=self.terms,
            order=self.order,
            has_intercept="c" in self.trend,
            switching=np.array(self.switching, bool).repeat(n_terms_each),
            switching_variance=self.switching_variance,
            cross_lags=self.cross_lags,
            correlated=self.correlated,
        )
        return build_parts(
            equations,
            labels=self.names.regimes,
            n_kinds=self.n_kinds,
            form=self.form,
            dist=self.dist,
            allowed=np.array(self.allowed),
            drivers=self.names.drivers,
            initial=self.initial,
            labels_in_use=self.in_use,
            label_error=self.label_error,
            labelling=self.labelling,
        )

    @cached_property
    def layout(self) -> ParameterLayout:
        """The public vector of free parameters."""
        return ParameterLayout(self.parts)
