"""Fixed parameters, as users give them."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._filtering.posterior import Posterior
from .._inputs.design import Design
from .._inputs.specification import Specification
from .._parts.fixed_parameters import FixedParts
from .._parts.records import Params
from .._processes.conversion import read_params, read_vector
from .._processes.process import PHMCLARProcess


def read_fixed(spec: Specification, params: Any) -> dict[str, float]:
    """Values by name, which some valid parameters have."""
    if not isinstance(params, Mapping | pd.Series):
        raise TypeError(f"The fixed parameters must be a dict of values by name, not {params!r}.")
    names, values = spec.layout.names, dict(params)
    for name in values.keys() - names:
        near = get_close_matches(str(name), names, 6, 0.4) or names
        raise ValueError(
            f"The model has no parameter {name!r}. See param_names: {checks.listed(near)}."
        )
    fixed = {name: checks.number(values[name], name) for name in names if name in values}
    spec.layout.check(np.array([fixed.get(name, 0) for name in names]), np.isin(names, list(fixed)))
    if fixed:
        neutral = FixedParts(spec.parts, fixed).default_params()
        read_params(spec, spec.layout.pack(neutral))
    return fixed


def check_fixed_labels(design: Design, spec: Specification, fixed: dict[str, float]) -> None:
    """Refuse fixed probabilities that rule out a label."""
    if fixed and design.sample.has_labels:
        posterior = Posterior(
            design.sample, spec.parts, FixedParts(spec.parts, fixed).default_params()
        )
        design.refuse_impossible(posterior.label_llf_obs(), f"the fixed {checks.listed(fixed)}.")


def with_fixed(spec: Specification, params: Any, fixed: dict[str, float]) -> Any:
    """All the parameters, from all of them or from the free ones."""
    if not fixed:
        return params
    names = spec.layout.names
    if isinstance(params, dict) or (
        isinstance(params, pd.Series) and params.index.dtype.kind != "i"
    ):
        return dict(params) | fixed
    if isinstance(params, PHMCLARProcess) or np.size(params) != len(names) - len(fixed):
        return dict(zip(names, read_vector(spec, params))) | fixed
    return dict(zip([name for name in names if name not in fixed], np.ravel(params))) | fixed


def read_start(spec: Specification, params: Any, fixed: dict[str, float]) -> Params | None:
    """The ``start_params`` of a fit, if any."""
    if not isinstance(params, PHMCLARProcess | None):
        params = with_fixed(spec, params, fixed)
    return None if params is None else read_params(spec, params, start=True)
