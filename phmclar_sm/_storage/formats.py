"""Results as versioned plain data, and their files.

The state holds built-in values only, under fixed keys. To change it, raise ``VERSION``, migrate
older states in ``from_state``, and add a file of the new format to the tests' fixtures.
"""

from __future__ import annotations

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._common import checks
from .._common.warnings import holding
from .._estimation.covariance import Covariance
from .._inputs import plain
from .._inputs.dataset import Dataset, History, Names
from .._inputs.formula import Formula
from .._inputs.options import Options
from .._inputs.timeline import Timeline
from .._parts.records import Params
from .._results.estimates import LazyCovariance, Provenance

if TYPE_CHECKING:
    from .._results.results import PHMCLARResults

VERSION = 1
_PROTOCOL = 4
_ENTRY = "phmclar_sm", "_restore_results"
_COLUMNS = "y", "exog", "drivers", "codes", "table"
_HISTORY = "rows", "elapsed", "filtered"
_PARAMS = "transition", "logits", "initial", "coef", "scale2", "tail", "label_error"
_COVARIANCE = "matrix", "on_boundary", "unidentified"


def _dump_arrays(record: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: plain.dump_array(getattr(record, name)) for name in names}


def _load_arrays(state: dict[str, Any]) -> dict[str, Any]:
    return {name: plain.load_array(value) for name, value in state.items()}


def _dump_dataset(data: Dataset) -> dict[str, Any]:
    line, names, formula = data.timeline, data.names, data.names.formula
    return {
        "columns": _dump_arrays(data, _COLUMNS),
        "history": data.history and _dump_arrays(data.history, _HISTORY),
        "times": plain.dump_index(line.times),
        "offsets": plain.dump_array(line.offsets),
        "keys": None if line.keys is None else plain.dump_index(line.keys),
        "step": plain.dump_step(line.step),
        "holidays": bool(line.holidays),
        "row_numbers": bool(line.row_numbers),
        "endog": names.endog,
        "regimes": [plain.dump_name(regime) for regime in names.regimes],
        "exog": list(names.exog),
        "drivers": list(names.drivers),
        "pandas": names.pandas,
        "inferred": [plain.dump_name(regime) for regime in names.inferred],
        "formula": formula and formula.text,
        "variables": formula and [plain.dump_index(pd.Index(c)) for _, c in formula.frame.items()],
    }


def _load_dataset(state: dict[str, Any]) -> Dataset:
    formula = None
    if state["formula"] is not None:
        columns = map(plain.load_index, state["variables"])
        formula = Formula(
            state["formula"], pd.DataFrame({column.name: column for column in columns})
        )
    return Dataset(
        **_load_arrays(state["columns"]),
        timeline=Timeline(
            plain.load_index(state["times"]),
            plain.load_array(state["offsets"]),
            None if state["keys"] is None else plain.load_index(state["keys"]),
            plain.load_step(state["step"]),
            state["holidays"],
            state["row_numbers"],
        ),
        names=Names(
            state["endog"],
            tuple(map(plain.load_name, state["regimes"])),
            tuple(state["exog"]),
            tuple(state["drivers"]),
            state["pandas"],
            tuple(map(plain.load_name, state["inferred"])),
            formula,
        ),
        history=state["history"] and History(**_load_arrays(state["history"])),
    )


def reduce(results: PHMCLARResults) -> tuple[Any, ...]:
    """What pickle stores: the stable entry point, and plain data for it."""
    from .. import _restore_results

    provenance = results._provenance
    retvals = provenance.retvals
    state = {
        "dataset": _dump_dataset(results.model._dataset),
        "options": dict(vars(results._structure.options)),
        "params": _dump_arrays(results._params, _PARAMS),
        "cov_type": results.cov_type,
        "covariance": _dump_arrays(results._covariance, _COVARIANCE),
        "retvals": retvals and retvals | {"llf_trace": plain.dump_array(retvals["llf_trace"])},
        "notes": list(provenance.notes),
        "other_data": provenance.other_data,
    }
    return _restore_results, (VERSION, state)


def from_state(version: Any, state: dict[str, Any]) -> PHMCLARResults:
    """Rebuild results from what ``reduce`` stored."""
    from .._models.model import PHMCLARModel
    from .._results.results import PHMCLARResults

    checks.format_version(version, VERSION, "The results file")
    try:
        with holding():  # whoever fitted the model has seen these warnings
            model = PHMCLARModel._of(_load_dataset(state["dataset"]), Options(**state["options"]))
        params = Params.zeros(model._structure.spec.dims)
        for name, value in _load_arrays(state["params"]).items():
            getattr(params, name)[...] = value
        stored, retvals = Covariance(**_load_arrays(state["covariance"])), state["retvals"]
        provenance = Provenance(
            LazyCovariance(state["cov_type"], model.param_names, lambda: stored),
            retvals and retvals | {"llf_trace": plain.load_array(retvals["llf_trace"])},
            state["notes"],
            state["other_data"],
        )
        return PHMCLARResults(model, params, provenance)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"The results file is damaged: {error!r}") from error


def save(results: PHMCLARResults, target: Any) -> None:
    """Write to an open file, or to a path atomically."""
    payload = pickle.dumps(results, _PROTOCOL)
    if hasattr(target, "write"):
        target.write(payload)
        return
    path = Path(os.path.realpath(target))
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as file:
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        os.replace(partial, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(target)) from None
    finally:
        partial.unlink(missing_ok=True)


class _Reader(pickle.Unpickler):
    """Reads the version and state, and calls nothing that a file names."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != _ENTRY:
            raise pickle.UnpicklingError(f"it holds a {module}.{name}")
        return lambda version, state: (_ENTRY, version, state)


def load(source: Any) -> PHMCLARResults:
    """Read from an open file or a path."""
    if not hasattr(source, "read"):
        with open(os.fspath(source), "rb") as file:
            return load(file)
    try:
        entry, version, state = _Reader(source).load()
        if entry != _ENTRY:
            raise pickle.UnpicklingError("it holds something else")
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise ValueError(
            f"The file is truncated, damaged, or not saved PHMCLARResults ({error})."
        ) from None
    return from_state(version, state)
