"""Reading the parameters that the user fixes, and combining them with the free ones."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._filtering.posterior import Posterior
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._parts.fixed_parameters import FixedParts
from .._parts.free_coordinates import FreeCoordinates
from .._parts.records import Params
from .._processes.conversion import read_params, read_vector
from .._processes.process import ParamsLike, PHMCLARProcess


class FixedByThread:
    """The fixed parameters that are in force for one model, on each thread.

    Fits on two threads must not mix their constraints, so a block binds its own thread. But the
    main thread may hand its fits to workers, so its ``shared`` blocks also bind every thread that
    has no block of its own.
    """

    def __init__(self, fixed: dict[str, float]) -> None:
        self._shared = fixed
        self._own = threading.local()

    def __reduce__(self) -> tuple[type, tuple[dict[str, float]]]:
        # A threading.local cannot be copied. A copy keeps the values in force on this thread.
        return FixedByThread, (self.current,)

    @property
    def current(self) -> dict[str, float]:
        """The values that are fixed on this thread, by name."""
        own = getattr(self._own, "fixed", None)
        return self._shared if own is None else own

    @contextmanager
    def holding(self, fixed: dict[str, float], shared: bool) -> Iterator[None]:
        """Put ``fixed`` in force within a ``with`` block."""
        shared = shared and threading.current_thread() is threading.main_thread()
        previous_own = getattr(self._own, "fixed", None)
        previous_shared = self._shared
        self._own.fixed = fixed
        if shared:
            self._shared = fixed
        try:
            yield
        finally:
            self._own.fixed = previous_own
            if shared:
                self._shared = previous_shared


def read_fixed(spec: Specification, params: object) -> dict[str, float]:
    """Check the values of fixed parameters, and return them by name, in the model's order."""
    if not isinstance(params, Mapping | pd.Series):
        raise TypeError(f"The fixed parameters must be a dict of values by name, not {params!r}.")
    names = spec.layout.names
    values = dict(params)
    for name in values:
        if name not in names:
            similar_names = get_close_matches(str(name), names, n=6, cutoff=0.4) or names
            raise ValueError(
                f"The model has no parameter {name!r}. "
                f"See param_names: {checks.listed(similar_names)}."
            )
    fixed = {name: checks.number(values[name], name) for name in names if name in values}
    spec.layout.check(np.array([fixed.get(name, 0) for name in names]), np.isin(names, list(fixed)))
    if fixed:
        # Each value is in range, but together they must also leave room for a valid model.
        completed = FixedParts(spec.parts, fixed).default_params()
        read_params(spec, spec.layout.pack(completed))
    return fixed


def check_fixed_labels(design: Design, spec: Specification, fixed: dict[str, float]) -> None:
    """Refuse fixed probabilities under which the labels have probability zero."""
    if fixed and design.sample.has_labels:
        params = FixedParts(spec.parts, fixed).default_params()
        label_llf_obs = Posterior(design.sample, spec.parts, params).label_llf_obs()
        design.refuse_impossible(label_llf_obs, f"the fixed {checks.listed(fixed)}.")


def insert_fixed(spec: Specification, params: ParamsLike, fixed: dict[str, float]) -> ParamsLike:
    """Put the fixed values into ``params``, which holds all parameters or only the free ones."""
    if not fixed:
        return params
    if isinstance(params, dict) or (
        isinstance(params, pd.Series) and params.index.dtype.kind != "i"
    ):
        return dict(params) | fixed
    free_names = [name for name in spec.layout.names if name not in fixed]
    if isinstance(params, PHMCLARProcess) or np.size(params) != len(free_names):
        return dict(zip(spec.layout.names, read_vector(spec, params))) | fixed
    return dict(zip(free_names, np.ravel(params))) | fixed


def _holds_only_free(spec: Specification, params: object, fixed: dict[str, float]) -> bool:
    """Return whether some parameters are fixed, and ``params`` has an entry for each other one."""
    if not fixed or isinstance(params, PHMCLARProcess):
        return False
    n_given = len(params) if isinstance(params, dict) else np.size(params)  # type: ignore[arg-type]
    return n_given == spec.layout.size - len(fixed)


def constrain(spec: Specification, unconstrained: ParamsLike, fixed: dict[str, float]) -> Array:
    """Map a real vector, of all the parameters or only the free ones, to valid values of those."""
    if not _holds_only_free(spec, unconstrained, fixed):
        return spec.layout.constrain(read_vector(spec, unconstrained))
    coordinates = FreeCoordinates(spec.layout, fixed)
    vector = read_vector(spec, insert_fixed(spec, unconstrained, fixed))
    return coordinates.constrain(vector[coordinates.is_free])


def unconstrain(spec: Specification, params: ParamsLike, fixed: dict[str, float]) -> Array:
    """Undo ``constrain``."""
    holds_only_free = _holds_only_free(spec, params, fixed)
    vector = read_vector(spec, insert_fixed(spec, params, fixed) if holds_only_free else params)
    spec.layout.check(vector)
    if holds_only_free:
        return FreeCoordinates(spec.layout, fixed).unconstrain(vector)
    return spec.layout.unconstrain(vector)


def read_start(
    spec: Specification, params: ParamsLike | None, fixed: dict[str, float]
) -> Params | None:
    """Check the ``start_params`` of a fit, if there are any."""
    if params is None:
        return None
    # A process stays whole, since as a start it may lack the parameters of the labelling. The fit
    # imposes the fixed values on it.
    if not isinstance(params, PHMCLARProcess):
        params = insert_fixed(spec, params, fixed)
    return read_params(spec, params, start=True)
