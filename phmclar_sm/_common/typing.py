"""Named types for the arguments and results of the public interface."""

import os
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import IO, TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]

# Data. Keys are Any, since type checkers take no dict[str, ...] as a Mapping[Hashable, ...].
SeriesLike: TypeAlias = pd.Series | pd.DataFrame | ArrayLike
"""One series or several, with time running down the rows."""
Regressors: TypeAlias = pd.Series | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
"""Regressors or drivers, with a column for each."""
SeriesValues: TypeAlias = SeriesLike | Mapping[Any, Any]
"""Some values of some series: a table, or a dict by series and then by time."""
LabelsLike: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, object] | Sequence | NDArray
"""A label, a set of labels or a missing value for each row; or soft weights by regime."""
Scenario: TypeAlias = LabelsLike | Hashable | set[Hashable]
"""The regimes of future rows: labels by row, or one label for all rows."""
RegimeNames: TypeAlias = Sequence[Hashable] | Mapping[Any, Hashable] | pd.Index
"""The regimes in order, or the regime that each value among the labels means."""
Groups: TypeAlias = pd.Series | pd.Index | ArrayLike
"""The sequence that each row belongs to."""
SeriesChoice: TypeAlias = int | str | Sequence[Hashable] | pd.Index
"""Some of the series of a vector, by position or name."""

# Parameters
RegimeArray: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, ArrayLike] | ArrayLike
"""Numbers with a row for each regime, in order or by the regimes' names."""
FixedValues: TypeAlias = Mapping[str, float] | pd.Series
"""The values of some parameters, by name."""
Restrictions: TypeAlias = ArrayLike | Mapping[str, float] | tuple[ArrayLike, ArrayLike]
"""Linear restrictions on the parameters: equations in their names, a matrix R, or (R, q)."""

# Times
TimeLike: TypeAlias = int | float | str | date | np.datetime64 | pd.Period
"""One time: a position, a date or a period."""
Times: TypeAlias = pd.Index | pd.Series | ArrayLike
"""A time for each row."""
Frequency: TypeAlias = str | pd.offsets.BaseOffset | pd.Timedelta

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
PathOrFile: TypeAlias = str | os.PathLike[str] | IO[bytes]

# Results
if TYPE_CHECKING:

    class _ArrayOutput(FloatArray):
        """An array on which type checkers allow what pandas objects do, such as ``.loc``.

        They check a use against every member of a union. With a plain array in ``Output``, they
        would refuse ``res.params["const"]``.
        """

        def __getitem__(self, key: Any) -> Any: ...
        def __getattr__(self, name: str) -> Any: ...

else:
    _ArrayOutput = FloatArray

Output: TypeAlias = pd.Series | pd.DataFrame | _ArrayOutput
"""A pandas object if the model's data were pandas objects, and an array otherwise."""

# Options
Trend: TypeAlias = Literal["c", "n", "t", "ct"]
Missing: TypeAlias = Literal["skip", "drop", "raise"]
Distribution: TypeAlias = Literal["normal", "t"]
Labelling: TypeAlias = Literal["random", "selective"]
Form: TypeAlias = Literal["intercept", "mean"]
Probabilities: TypeAlias = Sequence[float] | NDArray | pd.Series | Mapping[Any, float]
"""A probability for each regime. ArrayLike would also admit a misspelt option, as a string."""
Initial: TypeAlias = Literal["auto", "stationary", "estimated"] | Probabilities
AllowedTransitions: TypeAlias = (
    Literal["left-to-right"] | Sequence[Sequence[int]] | NDArray | pd.DataFrame
)
Switching: TypeAlias = bool | Sequence[bool]
Method: TypeAlias = Literal["auto", "em", "bfgs", "lbfgs"]
SearchMethod: TypeAlias = Literal["auto", "random", "none"]
CovType: TypeAlias = Literal["approx", "opg", "robust", "cluster", "none"]
SortBy: TypeAlias = Literal["mean", "variance"]
