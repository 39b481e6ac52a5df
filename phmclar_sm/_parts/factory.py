"""Which kind of each part a model's options ask for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._common.arrays import Array
from .emissions.base import Emissions
from .emissions.errors import Errors, Normal
from .emissions.mean_form import MeanForm
from .emissions.regression import Regression
from .emissions.student_t import StudentT
from .emissions.vector_regression import VectorRegression
from .labels.label_error import EstimatedLabelError, Labels
from .labels.labelling import RandomLabelling, SelectiveLabelling
from .transitions.constant import ConstantTransitions, Transitions
from .transitions.driven import DrivenTransitions
from .transitions.initial import EstimatedInitial, KnownInitial, StationaryInitial

ERRORS: dict[str, type[Errors]] = {"normal": Normal, "t": StudentT}  # by `dist`


def transitions(regimes: Sequence[object], allowed: Array, drivers: Sequence[str]) -> Transitions:
    if drivers:
        return DrivenTransitions(regimes, allowed, drivers)
    return ConstantTransitions(regimes, allowed)


def emissions(*regression: Any, form: str, **system: Any) -> Emissions:
    if form == "mean" and system["order"]:  # without lags, the forms are the same
        return MeanForm(*regression, **system)
    if len(system["names"]) > 1:
        return VectorRegression(*regression, **system)
    return Regression(*regression)


def labels(in_use: Array, error: float | str) -> Labels:
    return EstimatedLabelError(in_use) if isinstance(error, str) else Labels(in_use, error)


def labelling(regimes: Sequence[object], kind: str, labelled: Array) -> RandomLabelling:
    return SelectiveLabelling(regimes, labelled) if kind == "selective" else RandomLabelling()


def initial(regimes: Sequence[object], law: str | Sequence[float]) -> KnownInitial:
    if isinstance(law, str):
        return StationaryInitial(regimes) if law == "stationary" else EstimatedInitial(regimes)
    return KnownInitial(np.array(law))
