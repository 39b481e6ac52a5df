"""Named types for the arguments and results of the public interface."""

import os
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]

# Data. Keys are Any, since type checkers take no dict[str, ...] as a Mapping[Hashable, ...].
SeriesLike: TypeAlias = pd.Series | pd.DataFrame | ArrayLike
"""One series or several, with time running down the rows."""
Regressors: TypeAlias = pd.Series | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
"""Regressors or drivers, with a column for each."""
LabelsLike: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, object] | Sequence | NDArray
"""A label, a set of labels or a missing value for each row; or soft weights by regime."""
Scenario: TypeAlias = LabelsLike | Hashable | set[Hashable]
"""The regimes of future rows: labels by row, or one label for all rows."""
RegimeNames: TypeAlias = Sequence[Hashable] | Mapping[Any, Hashable] | pd.Index
"""The regimes in order, or the regime that each value among the labels means."""
Groups: TypeAlias = pd.Series | pd.Index | ArrayLike
"""The sequence that each row belongs to."""
SeriesChoice: TypeAlias = int | str | Sequence[int | str] | pd.Index
"""Some of the series of a vector, by position or name."""

# Parameters. Unlike ArrayLike, RegimeArray excludes strings, so a misspelt option is not one.
RegimeArray: TypeAlias = (
    float
    | Sequence[float | Sequence | NDArray]
    | NDArray
    | pd.Series
    | pd.DataFrame
    | Mapping[Any, ArrayLike]
)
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
Frequency: TypeAlias = str | pd.DateOffset | pd.Timedelta

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
PathOrFile: TypeAlias = str | os.PathLike[str] | IO[bytes]

# Results: pandas objects if the model's data were, and arrays otherwise.
Output: TypeAlias = pd.Series | pd.DataFrame | FloatArray

# Options
Trend: TypeAlias = Literal["c", "n", "t", "ct"]
Missing: TypeAlias = Literal["skip", "drop", "raise"]
Distribution: TypeAlias = Literal["normal", "t"]
Labelling: TypeAlias = Literal["random", "selective"]
Form: TypeAlias = Literal["intercept", "mean"]
Initial: TypeAlias = Literal["auto", "stationary", "estimated"] | RegimeArray
AllowedTransitions: TypeAlias = (
    Literal["left-to-right"] | Sequence[Sequence[int]] | NDArray | pd.DataFrame
)
Switching: TypeAlias = bool | Sequence[bool]
Method: TypeAlias = Literal["auto", "em", "bfgs", "lbfgs"]
SearchMethod: TypeAlias = Literal["auto", "random", "none"]
CovType: TypeAlias = Literal["approx", "opg", "robust", "cluster", "none"]
SortBy: TypeAlias = Literal["mean", "variance"]
