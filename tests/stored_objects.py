"""One of each object that users can pickle, and what must survive of it.

``python tests/stored_objects.py FOLDER`` writes fixtures with the installed release.
"""

import json
import pickle
import sys
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

from phmclar_sm import (
    PHMCLAREnsemble,
    PHMCLARModel,
    PHMCLARProcess,
    backtest,
    distributed,
    select_order,
)


def build():
    process = PHMCLARProcess(
        [[0.9, 0.1], [0.2, 0.8]], [1, -1], [[0.5], [0.2]], [1, 2], regimes=["up", "down"], df=6
    )
    data = process.simulate(59, rng=0).set_axis(pd.date_range("2001-01-01", periods=60, freq="MS"))
    data["x"], data["one"] = np.cos(np.arange(60)), 1.0
    model = PHMCLARModel(data["y"], states=data["state"].iloc[:45])
    fit = model.fit()

    panel = process.simulate(29, 2, rng=1).assign(x=np.sin(np.arange(60)), one=1.0)
    formula = PHMCLARModel.from_formula(
        "y ~ I(x**2)", panel, states="state", exog_tvtp=["one", "x"], label_error="estimate"
    )
    heavy = PHMCLARModel(data["y"], regimes=["up", "down"], dist="t", initial="estimated")
    driven = formula.smooth(formula.start_params)
    ahead = pd.DataFrame({"one": 1.0, "x": [0.5, -0.5]})
    split = PHMCLARModel(data["y"], states=data["state"], subregimes={"up": 2}).fit(shrinkage=3)
    vintages = pd.concat({data.index[n]: data["y"].iloc[:n] + 0.01 * n for n in (57, 58, 59)})
    return {
        "model": model,
        "model-formula": formula,
        "model-extended": fit.extend([0.5, np.nan, 1.5]).model,
        "process": process,
        "process-driven": driven.process,
        "backtest": backtest(model, 55, steps=2, refit=0),
        "selection": select_order(data["y"], [2], [0, 1], states=data["state"]),
        "prediction": fit.get_prediction(57, 62),
        "prediction-scenario": heavy.smooth(process).get_forecast(
            3, [None, "down", None], method="plugin"
        ),
        "prediction-driven": driven.get_forecast(2, exog=ahead, exog_tvtp=ahead),
        "summary": fit.summary(),
        "results-subregimes": split,
        "process-subregimes": split.process,
        "summary-by-regime": split.summary(by="regime"),
        "backtest-vintages": backtest(model, "2005-10", vintages=vintages, refit=0),
        **_ensemble_objects(data),
        **_vector_objects(),
    }


def _ensemble_objects(data):
    labels = data["state"].iloc[::3]
    ensemble = PHMCLAREnsemble(data["y"], states=labels, classifiers=())
    return {
        "ensemble": ensemble,
        "found": ensemble.fit(),
        "found-classifiers": PHMCLAREnsemble(data["y"], states=labels).fit(),
        "backtest-ensemble": backtest(ensemble, 57, refit=0),
    }


def _vector_objects():
    const, ar, sigma2 = [[1, 0], [-1, 1]], np.full((2, 1, 2, 2), 0.2), [[[1, 0.3], [0.3, 1]]] * 2
    options = {"names": ["a", "b"], "form": "mean", "label_rate": [0.3, 0.8]}
    process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], const, ar, sigma2, **options)
    data = process.simulate(79, rng=0)
    data.loc[78:, "b"] = np.nan
    labels = {"states": data["label"], "labelling": "selective", "regimes": {0: "up", 1: "down"}}
    model = PHMCLARModel(data[["a", "b"]], form="mean", switching_ar=False, **labels)
    fit = model.fit_constrained({"ar.L1.a.a": 0.2}, series_weight=0.5)
    plain = PHMCLARModel(data[["a", "b"]], states=data["state"])
    frame = dd.from_pandas(data.assign(unit=data.index // 40).reset_index(), 1)
    return {
        "model-vector": model,
        "process-vector": process,
        "results-vector": fit,
        "estimates": distributed.fit(frame, "a", groups="unit", time="time", states="state"),
        "prediction-vector": fit.get_forecast(2, ["down", None]),
        "prediction-nowcast": fit.nowcast(),
        "prediction-conditional": fit.get_forecast(
            3, future_endog={"b": [1, None, None]}, cumulative=True
        ),
        "responses": fit.get_impulse_responses(2, orthogonalized=True),
        "backtest-vector": backtest(plain, 74, refit=0, release_delay={"b": 1}, quantiles=0.1),
        "test": PHMCLARModel(data["a"], 2).fit(search_reps=8).test_k_regimes(repetitions=2),
    }


def _table(frame):
    numbers = frame.select_dtypes("number").to_numpy().ravel().tolist()
    return [list(map(str, frame.index)), list(map(str, frame.columns)), numbers]


def observe(name, stored):
    """What a user would get from the object, as lists of numbers or of text."""
    match name.split("-")[0]:
        case "model":
            params = stored.transform_params(np.linspace(-0.5, 0.5, stored.k_params))
            smoothed = stored.smooth(params).smoothed_marginal_probabilities
            return [stored.param_names, [stored.loglike(params)], *_table(smoothed)]
        case "process":
            return [
                np.append(stored.const, stored.sigma2).reshape(2, -1).tolist(),
                [repr(stored)],
            ]
        case "backtest":
            dates = list(map(str, stored.forecasts["date"]))
            tables = stored.forecasts, stored.nowcasts, stored.scores()
            return [dates, *(part for table in tables for part in _table(table))]
        case "results" | "estimates":
            numbers = [stored.llf, stored.series_weight, stored.df_model, *stored.label_recovery()]
            more = stored.forecast(2).to_numpy().ravel().tolist() if name != "estimates" else []
            return [numbers + more, *_table(stored.conf_int()), *_table(stored.regime_summary())]
        case "ensemble":
            return [stored.regimes]
        case "found":
            tables = stored.smoothed_marginal_probabilities, stored.weights, stored.scores()
            # Appending fits the members again, so its last digits may vary with the machine.
            appended = stored.append([4.0]).filtered_marginal_probabilities
            return [[appended.iloc[-1].idxmax()], *(p for table in tables for p in _table(table))]
        case "responses":
            return _table(stored.summary_frame())
        case "test":
            return [[stored.statistic, stored.pvalue, *stored.simulated]]
        case "selection":
            size = [stored.k_regimes, stored.order]
            return [size, *_table(stored.table), stored.best.forecast(2).tolist()]
        case "prediction":
            return [*_table(stored.summary_frame()), *_table(stored.regime_probabilities)]
    return [[stored.as_text(), stored.as_html(), stored.as_latex(), stored.as_csv()]]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    objects = build()
    for name, stored in objects.items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(stored, 4))
    seen = {name: observe(name, stored) for name, stored in objects.items()}
    (folder / "expected.json").write_text(json.dumps(seen) + "\n")
