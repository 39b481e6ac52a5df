"""Datasets and tables as plain data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._inputs.dataset import Dataset, History
from .._inputs.names import Names
from .._inputs.serialisation import plain
from .._inputs.serialisation.plain_time import dump_step, load_step
from .._inputs.time.calendar import as_index
from .._inputs.time.timeline import Timeline
from .._inputs.values.formula import Formula
from .._inputs.values.formula_variables import with_boolean_dtype
from . import keys
from .calendars import recover_calendar

State = dict[str, Any]


def dump_arrays(record: object, names: str, saved_keys: Mapping[str, str] = {}) -> State:
    """Save some array attributes of a record, leaving out those that are None.

    ``names`` lists them, separated by spaces. ``saved_keys`` is the record's table in ``keys``.
    """
    arrays = {name: getattr(record, name) for name in names.split()}
    state = {name: plain.dump_array(array) for name, array in arrays.items() if array is not None}
    return keys.to_saved(state, saved_keys)


def load_arrays(state: State, saved_keys: Mapping[str, str] = {}) -> State:
    """The inverse of ``dump_arrays``."""
    arrays = {key: plain.load_array(value) for key, value in state.items()}
    return keys.to_fields(arrays, saved_keys)


def dump_levels(index: pd.Index) -> list[State]:
    """An index of any number of levels."""
    return [plain.dump_index(index.get_level_values(i)) for i in range(index.nlevels)]


def load_levels(state: list[State]) -> pd.Index:
    """The inverse of ``dump_levels``."""
    levels = list(map(plain.load_index, state))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def dump_frame(frame: pd.DataFrame) -> State:
    """A table."""
    return {
        "index": dump_levels(frame.index),
        "columns": dump_levels(frame.columns),
        "values": [plain.dump_index(as_index(column)) for _, column in frame.items()],
    }


def load_frame(state: State) -> pd.DataFrame:
    """The inverse of ``dump_frame``."""
    columns = dict(enumerate(map(plain.load_index, state["values"])))
    frame = pd.DataFrame(columns, load_levels(state["index"]))
    return frame.set_axis(load_levels(state["columns"]), axis=1)


def _dump_formula(formula: Formula | None) -> State:
    if formula is None:
        return {"formula": None, "variables": None}
    variables = dump_frame(formula.variables)
    return {
        "formula": formula.text,
        "variables": variables["values"],
        "variables_index": variables["index"] if formula.uses_index else None,
        "outside_names": formula.outside_names,
    }


def _load_formula(state: State) -> Formula | None:
    if state["formula"] is None:
        return None
    columns = map(plain.load_index, state["variables"])
    index = state.get("variables_index")
    variables = pd.DataFrame(
        {column.name: with_boolean_dtype(pd.Series(column)) for column in columns}
    )
    if index is not None:
        rows = load_levels(index)
        variables = variables.reindex(range(len(rows))).set_axis(rows)  # it may have no columns
    return Formula(state["formula"], variables, index is not None, state.get("outside_names"))


def dump_names(names: Names) -> State:
    """What a dataset's series, regimes and columns are called."""
    return _dump_formula(names.formula) | {
        "endog": names.endog,
        "regimes": [plain.dump_name(regime) for regime in names.regimes],
        "exog": list(names.exog),
        "drivers": list(names.drivers),
        "pandas": names.pandas,
        "inferred": [plain.dump_name(regime) for regime in names.inferred],
        "aliases": [plain.dump_name(pair) for pair in names.aliases],
        "vector": list(names.vector_series),
        "headers": names.headers,
    }


def load_names(state: State) -> Names:
    """The inverse of ``dump_names``."""
    return Names(
        state["endog"],
        tuple(map(plain.load_name, state["regimes"])),
        tuple(state["exog"]),
        tuple(state["drivers"]),
        state["pandas"],
        tuple(map(plain.load_name, state["inferred"])),
        _load_formula(state),
        tuple(map(plain.load_name, state.get("aliases", ()))),
        tuple(state.get("vector", ())),
        state.get("headers"),
    )


def dump_dataset(data: Dataset) -> State:
    """A dataset."""
    timeline = data.timeline
    history = data.history and dump_arrays(
        data.history, "n_kept_rows n_earlier_rows filtered", keys.HISTORY
    )
    return dump_names(data.names) | {
        "columns": dump_arrays(
            data, "y exog drivers label_codes label_table reviewed listed", keys.DATASET
        ),
        "history": history,
        "times": plain.dump_index(timeline.times),
        "offsets": plain.dump_array(timeline.offsets),
        "keys": None if timeline.keys is None else plain.dump_index(timeline.keys),
        "step": dump_step(timeline.step),
        "holidays": bool(timeline.holidays),
        "row_numbers": bool(timeline.row_numbers),
        "grid": dump_step(timeline.jitter_grid),
        "doubtful": timeline.calendar_incomplete,
    }


def load_dataset(state: State) -> Dataset:
    """The inverse of ``dump_dataset``."""
    columns = load_arrays(state["columns"], keys.DATASET)
    timeline = Timeline(
        plain.load_index(state["times"]),
        plain.load_array(state["offsets"]),
        None if state["keys"] is None else plain.load_index(state["keys"]),
        load_step(state["step"]),
        state["holidays"],
        state["row_numbers"],
        load_step(state.get("grid")),
        state.get("doubtful", False),
    )
    if "reviewed" not in columns:  # version 1
        timeline = recover_calendar(timeline, state)
        columns["reviewed"] = timeline.between_flags(columns["label_codes"] > 0)
    columns.setdefault("listed", columns["reviewed"])  # before version 3
    names = load_names(state)
    if names.formula and names.formula.outside_names is None:
        names.formula.saved_regressors = columns["exog"]
    return Dataset(
        **columns,
        timeline=timeline,
        names=names,
        history=state["history"] and History(**load_arrays(state["history"], keys.HISTORY)),
    )
