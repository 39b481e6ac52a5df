"""The keys under which fields are saved, where they differ from the fields' names.

A key is part of the saved format and never changes. To rename a saved field, list it here.
"""

from collections.abc import Mapping
from typing import TypeVar

_Value = TypeVar("_Value")

# Each table gives the saved key by field name.
DATASET = {"label_codes": "codes", "label_table": "table"}
HISTORY = {"n_kept_rows": "rows", "n_earlier_rows": "elapsed"}
TIMELINE = {"jitter_grid": "grid", "calendar_incomplete": "doubtful"}
BACKTEST = {"_quantile_levels": "_levels", "_label_codes": "_labels"}
PATHS = {"scenario": "weights"}
PIECE = {"positions": "places"}
PARAMS = {"inverse_df": "tail", "ignore_labels": "muted"}
STATISTICS = {
    "n_rows": "rows",
    "n_presample": "presample",
    "n_sequences": "sequences",
    "n_labelled": "labelled",
    "label_counts": "singles",
    "n_complete": "complete",
    "n_values": "counts",
    "data_r_factor": "data",
    "equation_r_factors": "equations",
    "driver_r_factor": "drivers",
    "exchangeable": "alike",
    "in_labels": "named",
}


def to_saved(fields: Mapping[str, _Value], keys: Mapping[str, str]) -> dict[str, _Value]:
    """The same values under their saved keys."""
    return {keys.get(name, name): value for name, value in fields.items()}


def to_fields(saved: Mapping[str, _Value], keys: Mapping[str, str]) -> dict[str, _Value]:
    """The same values under their field names."""
    return to_saved(saved, {key: name for name, key in keys.items()})
