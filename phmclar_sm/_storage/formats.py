"""Every public object as versioned plain data: built-in values only, under fixed keys.

To change a state, raise ``VERSION``, upgrade older states on loading, and add fixtures.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._common import checks, pickling
from .._common.warnings import capture_warnings
from .._ensemble.model import PHMCLAREnsemble
from .._ensemble.results import PHMCLAREnsembleResults
from .._estimation.covariance import Covariance
from .._estimation.label_recovery import Recovery
from .._estimation.maximum_likelihood import Settings
from .._forecasting.mixture import Mixture
from .._forecasting.origin import Origin
from .._forecasting.paths import FuturePaths
from .._forecasting.responses import Responses
from .._forecasting.running_sums import RunningSums
from .._inputs.serialisation import plain
from .._inputs.specification import Specification
from .._models.constraints import FixedByThread
from .._models.model import PHMCLARModel
from .._parts.records import Params
from .._processes.process import PHMCLARProcess
from .._report.rendering import Summary, Table
from .._results.estimates import Estimates, LazyCovariance, Provenance
from .._results.impulse_responses import ImpulseResponses
from .._results.prediction_results import Piece, Prediction
from .._results.regime_test import RegimeTest
from .._results.results import PHMCLARResults
from .._results.stored_estimates import StoredEstimates
from .._samples.statistics import SampleStatistics
from .._workflows.backtest_results import Backtest
from .._workflows.order_selection import OrderSelection
from . import data, ensemble, keys
from .data import State, dump_arrays, load_arrays

VERSION = 3


def _dump_params(params: Params) -> State:
    """Save the fields. Those of a model of one series are saved without their axes for series."""
    fields = {name: getattr(params, name) for name in params.fields}
    if params.scale2.shape[-1] == 1:
        fields |= {"coef": params.coef[:, 0], "scale2": params.scale2[:, 0, 0]}
    return keys.to_saved({name: plain.dump_array(a) for name, a in fields.items()}, keys.PARAMS)


def _load_params(state: State, spec: Specification) -> Params:
    """Undo ``_dump_params``. Version 1 also holds fields that the model lacks."""
    params = spec.parts.default_params()
    fields = keys.to_fields(load_arrays(state), keys.PARAMS)
    for name in "coef", "scale2":
        fields[name] = fields[name].reshape(getattr(params, name).shape)
    return params.set_fields(fields)


def _dump_model(model: PHMCLARModel) -> State:
    options = model._spec.options()
    return {"dataset": data.dump_dataset(model._dataset), "options": options}


def _dump_constrained_model(model: PHMCLARModel) -> State:
    """Save a model by itself, with the parameters that are fixed now."""
    return _dump_model(model) | {"fixed": model._fixed}


def _load_model(state: State, cls: type[PHMCLARModel] = PHMCLARModel) -> PHMCLARModel:
    with capture_warnings():  # whoever built the model has seen these warnings
        dataset = data.load_dataset(state["dataset"])
        model = cls._from_dataset(dataset, Specification(dataset.names, **state["options"]))
    model._fixed_by_thread = FixedByThread(state.get("fixed", {}))
    return model


def _dump_estimates(results: Estimates) -> State:
    provenance = results._provenance
    retvals = results.mle_retvals
    return {
        "params": _dump_params(results._params),
        "cov_type": results.cov_type,
        "covariance": dump_arrays(results._covariance, "matrix on_boundary unidentified"),
        "retvals": retvals and retvals | {"llf_trace": plain.dump_array(retvals["llf_trace"])},
        "notes": list(provenance.notes),
        "other_data": provenance.from_other_rows,
        "series_weight": provenance.series_weight,
        "settings": vars(provenance.settings),
        "mean_terms": provenance.mean_terms,
        "use_t": bool(results.use_t),
    }


def _load_provenance(state: State, spec: Specification) -> Provenance:
    retvals = state["retvals"]
    stored = Covariance(**load_arrays(state["covariance"]))
    return Provenance(
        LazyCovariance(state["cov_type"], spec.layout.names, lambda: stored),
        retvals and retvals | {"llf_trace": plain.load_array(retvals["llf_trace"])},
        state["notes"],
        state["other_data"],
        state.get("series_weight", 1.0),
        Settings(**state.get("settings", {})),
        state.get("mean_terms"),
    )


def _dump_results(results: PHMCLARResults) -> State:
    return _dump_model(results.model) | _dump_estimates(results)


def _load_results(state: State) -> PHMCLARResults:
    model = _load_model(state)
    spec = model._spec
    results = PHMCLARResults(
        model, _load_params(state["params"], spec), _load_provenance(state, spec)
    )
    results.use_t = state.get("use_t", False)
    return results


def _dump_recovery(recovery: Recovery) -> State:
    return vars(recovery) | {"by_label": list(map(_dump_recovery, recovery.by_label))}


def _load_recovery(state: State) -> Recovery:
    by_label = tuple(map(_load_recovery, state.get("by_label", [])))  # older files have none
    return replace(Recovery(**state), by_label=by_label)


def _dump_stored(results: StoredEstimates) -> State:
    results = results._detached()
    statistics = keys.to_saved(vars(results._statistics), keys.STATISTICS)
    return _dump_estimates(results) | {
        "names": data.dump_names(results._spec.names),
        "options": results._spec.options(),
        "statistics": {key: plain.dump_array(np.asarray(v)) for key, v in statistics.items()},
        "presample": list(map(plain.dump_array, results._presample_moments)),
        "recovery": _dump_recovery(results._label_recovery),
    }


def _load_stored(state: State) -> StoredEstimates:
    spec = Specification(data.load_names(state["names"]), **state["options"])
    statistics = {n: a if a.ndim else a.item() for n, a in load_arrays(state["statistics"]).items()}
    mean, cov = map(plain.load_array, state["presample"])
    results = StoredEstimates(
        spec,
        _load_params(state["params"], spec),
        _load_provenance(state, spec),
        SampleStatistics(**keys.to_fields(statistics, keys.STATISTICS)),
        (mean, cov),
        _load_recovery(state["recovery"]),
    )
    results.use_t = state["use_t"]
    return results


def _dump_process(process: PHMCLARProcess) -> State:
    arrays = [name for name, value in vars(process).items() if isinstance(value, np.ndarray)]
    return {
        "arrays": dump_arrays(process, " ".join(arrays)),
        "regimes": list(map(plain.dump_name, process.regimes)),
        "others": {n: v for n, v in vars(process).items() if n not in (*arrays, "regimes")},
    }


def _load_process(state: State, cls: type[PHMCLARProcess] = PHMCLARProcess) -> PHMCLARProcess:
    process = cls.__new__(cls)
    regimes = list(map(plain.load_name, state["regimes"]))
    vars(process).update(load_arrays(state["arrays"]), regimes=regimes, **state["others"])
    return process


def _dump_backtest(backtest: Backtest) -> State:
    tables = list(map(data.dump_frame, (backtest.forecasts, backtest.nowcasts)))
    more = {"levels": backtest._quantile_levels, "series": backtest._series}
    state = {"tables": tables, "brier": backtest._brier, "steps": backtest._steps, "more": more}
    return state | {"arrays": dump_arrays(backtest, "_label_codes", keys.BACKTEST)}


def _load_backtest(state: State) -> Backtest:
    forecasts, nowcasts = map(data.load_frame, state["tables"])
    labels = load_arrays(state["arrays"]).get("_labels")
    return Backtest(
        forecasts, nowcasts, state["brier"], state["steps"], labels=labels, **state["more"]
    )


def _dump_selection(selection: OrderSelection) -> State:
    return vars(selection) | {"table": data.dump_frame(selection.table)}


def _load_selection(state: State) -> OrderSelection:
    return OrderSelection(**state | {"table": data.load_frame(state["table"])})


def _dump_test(test: RegimeTest) -> State:
    return vars(test) | dump_arrays(test, "simulated")


def _load_test(state: State) -> RegimeTest:
    return RegimeTest(state["statistic"], state["pvalue"], plain.load_array(state["simulated"]))


def _dump_paths(paths: FuturePaths) -> State:
    return {
        "params": _dump_params(paths.params),
        "start": dump_arrays(paths.origin, "offsets weights means covs"),
        "rows": dump_arrays(paths, "offsets terms drivers scenario", keys.PATHS),
        "sums": dump_arrays(paths, "n_skipped") if isinstance(paths, RunningSums) else None,
    }


def _load_paths(state: State, spec: Specification) -> FuturePaths:
    params = _load_params(state["params"], spec)
    origin = Origin(**load_arrays(state["start"]))
    paths = FuturePaths(spec.parts, params, origin, **load_arrays(state["rows"], keys.PATHS))
    sums = state.get("sums")
    return RunningSums.from_paths(paths, **load_arrays(sums)) if sums else paths


def _dump_prediction(prediction: Prediction) -> State:
    def dump(piece: Piece) -> State:
        return {
            "places": dump_arrays(piece, "rows positions", keys.PIECE),
            "moments": dump_arrays(
                piece.distribution, "probabilities weights means covs simulated"
            ),
            "paths": list(map(_dump_paths, piece.distribution.paths)),
            "plug_in": piece.plug_in and list(map(plain.dump_array, piece.plug_in)),
        }

    spec = prediction._spec
    return {
        "names": data.dump_names(replace(spec.names, formula=None)),
        "options": spec.options(),
        "params": _dump_params(prediction._pieces[0].distribution.params),
        "index": data.dump_levels(prediction.row_labels),
        "pieces": list(map(dump, prediction._pieces)),
    }


def _load_prediction(state: State) -> Prediction:
    spec = Specification(data.load_names(state["names"]), **state["options"])
    parts = spec.parts
    params = _load_params(state["params"], spec)

    def load(piece: State) -> Piece:
        paths = tuple(_load_paths(each, spec) for each in piece["paths"])
        moments = load_arrays(piece["moments"])
        distribution = Mixture(parts.emissions.errors, params, paths=paths, **moments)
        plug_in = piece["plug_in"] and tuple(map(plain.load_array, piece["plug_in"]))
        return Piece(distribution, plug_in=plug_in, **load_arrays(piece["places"], keys.PIECE))

    return Prediction(spec, data.load_levels(state["index"]), list(map(load, state["pieces"])))


def _dump_responses(responses: ImpulseResponses) -> State:
    arrays = "start_regimes impacts ar transitions scenario"
    return {
        "names": data.dump_names(replace(responses._spec.names, formula=None)),
        "options": responses._spec.options(),
        "estimate": dump_arrays(responses._estimate, arrays),
        "draws": dump_arrays(responses._draws, arrays),
        "orthogonalized": responses._orthogonalized,
        "cumulative": responses._cumulative,
    }


def _load_responses(state: State) -> ImpulseResponses:
    return ImpulseResponses(
        Specification(data.load_names(state["names"]), **state["options"]),
        Responses(**load_arrays(state["estimate"])),
        Responses(**load_arrays(state["draws"])),
        state["orthogonalized"],
        state["cumulative"],
    )


def _dump_summary(summary: Summary) -> State:
    """Tables that the user added stay as they are."""
    tables = [
        table.constructor_arguments() if type(table) is Table else table for table in summary.tables
    ]
    return {"tables": tables, "text": summary.extra_txt}


def _load_summary(state: State) -> Summary:
    summary = Summary([Table(**t) if isinstance(t, dict) else t for t in state["tables"]], [])
    summary.extra_txt = state["text"]
    return summary


# For each kind of saved object: its class, and the functions that save and load it.
_KINDS: dict[str, tuple[type, Callable[..., State], Callable[..., Any]]] = {
    "results": (PHMCLARResults, _dump_results, _load_results),
    "estimates": (StoredEstimates, _dump_stored, _load_stored),
    "model": (PHMCLARModel, _dump_constrained_model, _load_model),
    "ensemble": (PHMCLAREnsemble, ensemble.dump_ensemble, ensemble.load_ensemble),
    "ensemble results": (PHMCLAREnsembleResults, ensemble.dump_results, ensemble.load_results),
    "process": (PHMCLARProcess, _dump_process, _load_process),
    "backtest": (Backtest, _dump_backtest, _load_backtest),
    "order selection": (OrderSelection, _dump_selection, _load_selection),
    "regime test": (RegimeTest, _dump_test, _load_test),
    "prediction": (Prediction, _dump_prediction, _load_prediction),
    "impulse responses": (ImpulseResponses, _dump_responses, _load_responses),
    "summary": (Summary, _dump_summary, _load_summary),
}


def _restore(kind: str, version: Any, state: State, *subclass: type) -> Any:
    """Pickles name this function, as a member of the package. Never rename it."""
    checks.format_version(version, VERSION, f"The {kind} file")
    try:
        _, _, load = _KINDS[kind]
        return load(state, *subclass)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"The {kind} file is damaged: {error!r}") from error


def _restore_results(version: Any, state: State) -> PHMCLARResults:
    """Pickles of results, with or without their data, name this function. Never rename it."""
    kind = "results"
    if isinstance(state, dict) and "statistics" in state:
        kind = "estimates"
    elif isinstance(state, dict) and "combinations" in state:
        kind = "ensemble results"
    return _restore(kind, version, state)


def _reduce(kind: str, stored: object) -> tuple[Any, ...]:
    """Tell pickle which function rebuilds the object, and from which arguments."""
    cls, dump, _ = _KINDS[kind]
    if kind in ("results", "estimates", "ensemble results"):
        return _restore_results, (VERSION, dump(stored))
    if kind in ("model", "ensemble", "process") and type(stored) is not cls:  # a user's subclass
        return _restore, (kind, VERSION, dump(stored), type(stored))
    return _restore, (kind, VERSION, dump(stored))


_restore.__module__ = _restore_results.__module__ = "phmclar_sm"
for _kind, (_cls, _, _) in _KINDS.items():
    pickling.reduce.register(_cls, partial(_reduce, _kind))
