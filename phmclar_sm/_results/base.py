"""What every part of the results needs: the rows, and their index."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._inputs.dataset import Names
from .._inputs.design import Design
from .._inputs.specification import Specification
from .filter_output import FilterOutput


def by_series(values: Array, names: Names, index: Callable[[], pd.Index], name: Any = None) -> Any:
    """Values by [row, series] as users get them: one series has no axis for series."""
    if names.vector_series:
        return pd.DataFrame(values, index(), list(names.vector_series)) if names.pandas else values
    return pd.Series(values[:, 0], index(), name=name) if names.pandas else values[:, 0]


class RowOutput:
    """The base of the parts that ``PHMCLARResults`` is made of."""

    _spec: Specification
    _design: Design
    _filtered: FilterOutput

    def _by_row(self, values: Array, name: str | None = None) -> Any:
        if not self._spec.names.pandas:
            return values
        index = self._design.timeline.index
        if values.ndim == 1:
            return pd.Series(values, index, name=name, copy=False)
        return pd.DataFrame(values, index, self._spec.regime_index, copy=False)

    def _by_series(self, values: Array) -> Any:
        return by_series(values, self._spec.names, lambda: self._design.timeline.index)

    def _chosen_series(self, endog: Any) -> list[int]:
        names = self._spec.names
        chosen = (
            names.series
            if endog is None
            else endog
            if pd.api.types.is_list_like(endog)
            else [endog]
        )
        if not len(chosen):
            raise ValueError("endog is empty. Name a series, or leave it out for all of them.")
        return [names.find_series(which, "endog") for which in chosen]

    def _by_regime(self, values: Array) -> Any:
        return pd.Series(values, self._spec.regime_index) if self._spec.names.pandas else values

    def _probabilities(self, kind: Any) -> Array:
        checks.choice(kind, "probabilities", "predicted", "filtered", "smoothed")
        return self._filtered.probabilities(kind)
