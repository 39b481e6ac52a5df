"""Opening the pickles of release 1.0.0, which name its private modules and classes.

Importing this module makes those names resolve. A class whose attributes still mean the same
stands for itself; any other is read into a ``_Stored``, and converted by the object that holds it.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

from .._common.arrays import Array, ranges
from .._forecasting.gaps import filter_through_gaps
from .._forecasting.mixture import Mixture
from .._forecasting.origin import Origin
from .._forecasting.paths import FuturePaths
from .._inputs.dataset import Dataset, History
from .._inputs.names import Names
from .._inputs.specification import Specification
from .._inputs.time.timeline import Timeline
from .._inputs.values.formula import Formula
from .._models.model import PHMCLARModel
from .._parts.parts import Parts
from .._parts.records import Params
from .._processes.process import PHMCLARProcess
from .._report.rendering import Summary, Table
from .._results.prediction_results import Piece, Prediction
from .._workflows.backtest_results import Backtest
from .._workflows.order_selection import OrderSelection
from . import keys


class _Stored:
    """The attributes of an old object, or the ``arguments`` that it was built from."""

    def __new__(cls, *arguments: Any) -> Any:
        stored = super().__new__(cls)
        vars(stored)["arguments"] = arguments
        return stored


def _fields(stored: Any, names: str) -> dict[str, Any]:
    return {name: getattr(stored, name) for name in names.split()}


def _specification(names: Names, options: Any) -> Specification:
    return Specification(names, **{k: v for k, v in vars(options).items() if k != "arguments"})


def _model(cls: type[PHMCLARModel], dataset: Dataset, options: Any) -> PHMCLARModel:
    return cls._from_dataset(dataset, _specification(dataset.names, options))


def _params(predictive: Any, parts: Parts) -> Params:
    """Read the parameters out of an old predictive distribution."""
    if predictive.horizon is None:  # rows inside the sample need no other parameter
        return parts.default_params().set_fields({"inverse_df": predictive.tail})
    dims, values = predictive.horizon.params.arguments
    n_regimes, n_terms, n_drivers = dims.arguments
    shapes = {
        "transition": (n_regimes, n_regimes),
        "logits": (n_regimes, n_regimes, n_drivers),
        "initial": (n_regimes,),
        "coef": (n_regimes, 1, n_terms),
        "scale2": (n_regimes, 1, 1),
        "inverse_df": (),
        "label_error": (),
    }
    old = Params.from_shapes(shapes).with_values(values)
    return parts.default_params().set_fields({name: getattr(old, name) for name in shapes})


def _paths(old: Any, parts: Parts, params: Params) -> tuple[FuturePaths, Array]:
    """Return the paths after their last known values, and the new number of each old row."""
    origin = Origin.known(old.laws, old.lags)
    paths = FuturePaths(
        parts, params, origin, scenario=old.weights, **_fields(old, "offsets terms drivers")
    )
    rows = np.arange(len(old.known))
    first_rows = old.offsets[:-1]
    after_last_known = np.maximum.reduceat((rows + 1) * ~np.isnan(old.known), first_rows)
    n_filtered = np.maximum(after_last_known - first_rows, 0)
    filtered_rows = ranges(first_rows, n_filtered)
    label_weights = np.repeat(old.weights[filtered_rows, None], parts.n_regimes, axis=1)
    paths = filter_through_gaps(paths, n_filtered, old.known[filtered_rows, None], label_weights)
    return paths, rows - np.searchsorted(filtered_rows, rows)


def _piece(stored: Any, parts: Parts, params: Params, n_rows: int) -> Piece:
    """Convert one piece of an old prediction of ``n_rows`` rows."""
    old = stored.law
    positions = np.arange(n_rows)[stored.places]
    if old.horizon is None:
        distribution = Mixture(
            parts.emissions.errors,
            params,
            probabilities=old.probabilities,
            weights=old.probabilities,
            means=old.means[..., None],
            covs=old.variances[..., None, None],
            simulated=old.simulated,
        )
        return Piece(distribution, stored.rows, positions)
    paths, new_rows = _paths(old.horizon, parts, params)
    plug_in = stored.plug_in and paths.plug_in()
    return Piece(Mixture.from_paths(paths), new_rows[stored.rows], positions, plug_in)


def _with_renamed_fields(cls: type, saved_keys: dict[str, str]) -> type:
    """Make a class that turns into ``cls``, whose attributes have been renamed since."""

    class Renamed:
        def __setstate__(self, state: dict[str, Any]) -> None:
            vars(self).update(keys.to_fields(state, saved_keys))
            self.__class__ = cls

    return Renamed


class _Dataset:
    """Turns into a ``Dataset`` that was reviewed from its first label to its last."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        reviewed = state["timeline"].between_flags(state["codes"] > 0)
        vars(self).update(keys.to_fields(state, keys.DATASET), reviewed=reviewed, listed=reviewed)
        self.__class__ = Dataset  # type: ignore[assignment]


class _Prediction:
    """Turns into a ``Prediction`` as soon as it has its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        old = state["_structure"]
        index = state["row_labels"]
        spec = _specification(old.names, old.options)
        params = _params(state["_pieces"][-1].law, spec.parts)
        pieces = [_piece(piece, spec.parts, params, len(index)) for piece in state["_pieces"]]
        vars(self).update(vars(Prediction(spec, index, pieces)))
        self.__class__ = Prediction  # type: ignore[assignment]


_OLD_NAMES: dict[str, dict[str, type]] = {
    "_backtest": {"Backtest": _with_renamed_fields(Backtest, keys.BACKTEST)},
    "_data": {},
    "_data.dataset": {
        "Dataset": _Dataset,
        "History": _with_renamed_fields(History, keys.HISTORY),
        "Names": Names,
    },
    "_data.formula": {"Formula": Formula},
    "_data.options": {"Options": _Stored},
    "_data.timeline": {"Timeline": _with_renamed_fields(Timeline, keys.TIMELINE)},
    "_forecasting.distribution": {"Predictive": _Stored},
    "_forecasting.horizon": {"Horizon": _Stored},
    "_model": {"PHMCLARModel": PHMCLARModel},
    "_parameters": {"Layout": _Stored},
    "_process": {"PHMCLARProcess": PHMCLARProcess},
    "_records": {"Dims": _Stored, "Params": _Stored, "Spec": _Stored},
    "_report.tables": {"Summary": Summary, "Table": Table},
    "_results.prediction": {"Piece": _Stored, "Prediction": _Prediction},
    "_selection": {"OrderSelection": OrderSelection},
    "_structure": {"Structure": _Stored},
}

for _name, _classes in _OLD_NAMES.items():
    _module = sys.modules[f"phmclar_sm.{_name}"] = ModuleType(f"phmclar_sm.{_name}")
    vars(_module).update(_classes)

# A model was pickled as a call of this method, on its own class, which may be the user's.
PHMCLARModel._of = classmethod(_model)
