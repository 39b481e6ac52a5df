"""Choosing the kind of each part from a model's options."""

from collections.abc import Callable, Sequence

import numpy as np

from .._common.arrays import Array
from .emissions.equations import Equations
from .emissions.errors import Errors, Normal
from .emissions.mean_form import MeanForm
from .emissions.regression import Regression
from .emissions.student_t import StudentT
from .labels.label_error import EstimatedLabelError, Labels
from .labels.labelling import RandomLabelling, SelectiveLabelling
from .parts import Parts
from .state_map import StateMap
from .transitions.constant import ConstantTransitions
from .transitions.driven import DrivenTransitions
from .transitions.initial import (
    EstimatedInitial,
    InitialDistribution,
    KnownInitial,
    StationaryInitial,
)

# By `dist`: the distribution of the errors, given the number of regimes.
ERRORS: dict[str, Callable[[int], Errors]] = {"normal": lambda _: Normal(), "t": StudentT}


def _initial(
    regimes: Sequence[object], initial: str | Sequence[float], state_map: StateMap
) -> InitialDistribution:
    if not isinstance(initial, str):
        return KnownInitial(state_map.split_evenly(np.array(initial)))
    return StationaryInitial(len(regimes)) if initial == "stationary" else EstimatedInitial(regimes)


def build_parts(
    equations: Equations,
    *,
    labels: Sequence[object],
    n_kinds: Sequence[int],
    form: str,
    dist: str,
    allowed: Array,
    drivers: Sequence[str],
    initial: str | Sequence[float],
    labels_in_use: Array,
    label_error: float | str,
    labelling: str,
) -> Parts:
    """Assemble the model that has these regressions and options; see ``PHMCLARModel``.

    Each of the ``labels`` has ``n_kinds`` of the regressions. ``allowed``, ``initial`` and
    ``labels_in_use`` are by label.
    """
    regimes = equations.regimes
    state_map = StateMap(tuple(np.repeat(range(len(labels)), n_kinds).tolist()))
    allowed = allowed[np.ix_(state_map.labels, state_map.labels)]
    # Without lags, the two forms are the same model.
    regression = MeanForm if form == "mean" and equations.order else Regression
    return Parts(
        transitions=(
            DrivenTransitions(regimes, allowed, drivers)
            if drivers
            else ConstantTransitions(regimes, allowed)
        ),
        emissions=regression(equations, ERRORS[dist](len(regimes))),
        labels=(
            EstimatedLabelError(labels_in_use, state_map)
            if isinstance(label_error, str)
            else Labels(labels_in_use, label_error, state_map)
        ),
        initial=_initial(regimes, initial, state_map),
        labelling=(
            SelectiveLabelling(labels, labels_in_use, state_map)
            if labelling == "selective"
            else RandomLabelling()
        ),
    )
