"""Datasets and tables as plain data."""

from typing import Any

import pandas as pd

from .._inputs.dataset import Dataset, History, Names
from .._inputs.serialisation import plain
from .._inputs.serialisation.plain_time import dump_step, load_step
from .._inputs.time.calendar import as_index
from .._inputs.time.timeline import Timeline
from .._inputs.values.formula import Formula
from . import keys
from .calendars import recover

State = dict[str, Any]


def dump_arrays(record: Any, names: str) -> State:
    """Some attributes of a record, named in one string; those that are None are left out."""
    arrays = {name: getattr(record, name) for name in names.split()}
    return {name: plain.dump_array(array) for name, array in arrays.items() if array is not None}


def load_arrays(state: State) -> State:
    """The inverse of ``dump_arrays``."""
    return {name: plain.load_array(value) for name, value in state.items()}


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


def dump_names(names: Names) -> State:
    """What a dataset's series, regimes and columns are called."""
    formula = names.formula
    return {
        "endog": names.endog,
        "regimes": [plain.dump_name(regime) for regime in names.regimes],
        "exog": list(names.exog),
        "drivers": list(names.drivers),
        "pandas": names.pandas,
        "inferred": [plain.dump_name(regime) for regime in names.inferred],
        "aliases": [plain.dump_name(pair) for pair in names.aliases],
        "vector": list(names.vector_series),
        "formula": formula and formula.text,
        "variables": formula and dump_frame(formula.frame)["values"],
    }


def load_names(state: State) -> Names:
    """The inverse of ``dump_names``."""
    formula = None
    if state["formula"] is not None:
        columns = map(plain.load_index, state["variables"])
        frame = pd.DataFrame({c.name: c for c in columns})
        periods = [title for title in frame if isinstance(frame[title].dtype, pd.PeriodDtype)]
        # patsy reads periods only as objects.
        formula = Formula(state["formula"], frame.astype(dict.fromkeys(periods, object)))
    return Names(
        state["endog"],
        tuple(map(plain.load_name, state["regimes"])),
        tuple(state["exog"]),
        tuple(state["drivers"]),
        state["pandas"],
        tuple(map(plain.load_name, state["inferred"])),
        formula,
        tuple(map(plain.load_name, state.get("aliases", ()))),
        tuple(state.get("vector", ())),
    )


def dump_dataset(data: Dataset) -> State:
    """A dataset."""
    line = data.timeline
    columns = dump_arrays(data, "y exog drivers label_codes label_table reviewed")
    return dump_names(data.names) | {
        "columns": keys.to_saved(columns, keys.DATASET),
        "history": data.history and dump_arrays(data.history, "rows elapsed filtered"),
        "times": plain.dump_index(line.times),
        "offsets": plain.dump_array(line.offsets),
        "keys": None if line.keys is None else plain.dump_index(line.keys),
        "step": dump_step(line.step),
        "holidays": bool(line.holidays),
        "row_numbers": bool(line.row_numbers),
        "grid": dump_step(line.grid),
        "doubtful": line.doubtful,
    }


def load_dataset(state: State) -> Dataset:
    """The inverse of ``dump_dataset``."""
    columns = load_arrays(state["columns"])
    line = Timeline(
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
        line = recover(line, state)
        columns["reviewed"] = line.between(columns["codes"] > 0)
    return Dataset(
        **keys.to_fields(columns, keys.DATASET),
        timeline=line,
        names=load_names(state),
        history=state["history"] and History(**load_arrays(state["history"])),
    )
