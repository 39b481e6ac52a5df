"""Named types for the arguments and results of the public interface."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypeAlias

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

# Times
TimeLike: TypeAlias = int | float | str | date | np.datetime64 | pd.Period
"""One time: a position, a date or a period."""
Times: TypeAlias = pd.Index | pd.Series | ArrayLike
"""A time for each row."""
Frequency: TypeAlias = str | pd.DateOffset | pd.Timedelta

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None

# Results: pandas objects if the model's data were, and arrays otherwise.
Output: TypeAlias = pd.Series | pd.DataFrame | FloatArray

# Options
Trend: TypeAlias = Literal["c", "n", "t", "ct"]
Missing: TypeAlias = Literal["skip", "drop", "raise"]
Distribution: TypeAlias = Literal["normal", "t"]
Labelling: TypeAlias = Literal["random", "selective"]
Form: TypeAlias = Literal["intercept", "mean"]
Initial: TypeAlias = Literal["auto", "stationary", "estimated"] | ArrayLike
Switching: TypeAlias = bool | Sequence[bool]
Method: TypeAlias = Literal["auto", "em", "bfgs", "lbfgs"]
SearchMethod: TypeAlias = Literal["auto", "random", "none"]
CovType: TypeAlias = Literal["approx", "opg", "robust", "cluster", "none"]
SortBy: TypeAlias = Literal["mean", "variance"]
