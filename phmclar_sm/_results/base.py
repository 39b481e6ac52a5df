"""Putting the user's index and names on arrays of results."""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.typing import LabelsLike, Output, SeriesChoice
from .._inputs.dataset import aligned_labels
from .._inputs.design import Design
from .._inputs.names import Names
from .._inputs.rows import SortedRows
from .._inputs.specification import Specification
from .._inputs.values.conversion import is_pandas
from .filter_output import FilterOutput


def wrap_series(
    values: Array, names: Names, index: Callable[[], pd.Index], name: Hashable = None
) -> Output:
    """Wrap values of shape (n_rows, n_series) for the user.

    A single series loses the second axis, and is called ``name``. ``index`` makes the index of the
    rows. That can be slow, so it is called only if the user's data were pandas objects.
    """
    if names.vector_series:
        return pd.DataFrame(values, index(), list(names.vector_series)) if names.pandas else values
    return pd.Series(values[:, 0], index(), name=name) if names.pandas else values[:, 0]


def series_positions(names: Names, choice: SeriesChoice | None, argument: str) -> list[int]:
    """Return the positions of the series that a plot's argument selects; all of them for None."""
    if choice is None:
        return list(range(len(names.series)))
    is_header = isinstance(choice, tuple) and names.columns("endog").includes_any([choice])
    choices = choice if pd.api.types.is_list_like(choice) and not is_header else [choice]
    positions = [names.find_series(each, argument) for each in choices]  # type: ignore[union-attr]
    if not positions:
        raise ValueError(f"{argument} is empty. Name a series, or leave it out for all of them.")
    return positions


class RowResults:
    """The base of the model's and the ensemble's results, which give output for each row.

    Its ``_wrap`` methods return pandas objects if the model's data were, and arrays otherwise.

    Attributes
    ----------
    _spec : Specification
        The model's names and options.
    _design : Design
        The model's rows.
    _filter_output : FilterOutput
        Inference on those rows, at the parameters of the results.
    """

    _spec: Specification
    _design: Design
    _filter_output: FilterOutput

    def _wrap_rows(self, values: Array) -> Output:
        """Wrap values of shape (n_rows,) or (n_rows, n_regimes)."""
        if not self._spec.names.pandas:
            return values
        index = self._design.timeline.index
        if values.ndim == 1:
            return pd.Series(values, index, copy=False)
        return pd.DataFrame(values, index, self._spec.regime_index, copy=False)

    def _wrap_series(self, values: Array) -> Output:
        """Wrap values of shape (n_rows, n_series)."""
        return wrap_series(values, self._spec.names, lambda: self._design.timeline.index)

    def _wrap_regimes(self, values: Array) -> Output:
        """Wrap values of shape (n_regimes,)."""
        return pd.Series(values, self._spec.regime_index) if self._spec.names.pandas else values

    def _series_positions(self, endog: SeriesChoice | None) -> list[int]:
        """The positions of the series that a plot's ``endog`` selects; all of them for None."""
        return series_positions(self._spec.names, endog, "endog")

    def _encode_truth(self, truth: LabelsLike) -> Array:
        """The label code of ``truth`` on every row of the dataset, with 0 where it has none."""
        timeline = self._design.dataset.timeline
        codes = np.zeros(len(timeline.times), int)
        rows = np.arange(len(codes))
        has_index = is_pandas(truth) or isinstance(truth, dict)
        lacks_presample = len(truth) == len(self._design.modelled_rows)
        if not has_index and lacks_presample:
            timeline = self._design.timeline
            rows = self._design.modelled_rows
        target = SortedRows(timeline, slice(None), len(rows), timeline.index)
        labels, _ = aligned_labels(truth, target, "truth")
        codes[rows], _ = labels.encode(self._spec.names.regimes, self._spec.names.aliases)
        return codes
