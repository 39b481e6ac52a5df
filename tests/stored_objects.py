"""One of each object that users can pickle, and what must survive of it.

``python tests/stored_objects.py FOLDER`` writes fixtures with the installed release. Run it on
the oldest supported pandas and numpy, whose pickles the newer ones read.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest, select_order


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
                [json.loads(stored.to_json())[key] for key in ("const", "sigma2")],
                [repr(stored)],
            ]
        case "backtest":
            dates = list(map(str, stored.forecasts["date"]))
            tables = stored.forecasts, stored.nowcasts, stored.scores()
            return [dates, *(part for table in tables for part in _table(table))]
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
