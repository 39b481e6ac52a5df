"""Rerun Dama and Sinoquet's experiments, with their procedure and with the defaults."""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from statsmodels.tools.sm_exceptions import ModelWarning
from tqdm import tqdm

from phmclar_sm import PHMCLARModel, PHMCLARProcess

GENERATOR = PHMCLARProcess(
    [[0.5, 0.2, 0.1, 0.2], [0.2, 0.5, 0.2, 0.1], [0.1, 0.2, 0.5, 0.2], [0.2, 0.1, 0.2, 0.5]],
    const=[2, -2, 4, -4],
    ar=[[0.5, 0.75], [-0.5, 0.75], [0.5, -0.75], [-0.5, -0.75]],
    sigma2=np.square([0.2, 0.5, 0.7, 0.9]),
    initial=[0.25] * 4,
    presample_mean=[3, 5],
    presample_cov=[[1, 0.1], [0.1, 1]],
)
# Options of the model, then of the fit.
PROCEDURES = {
    "paper": (
        {"initial": "estimated"},
        {"method": "em", "search": "random", "search_reps": 5, "search_iter": 10},
    ),
    "default": ({}, {}),
    "label_error": ({"label_error": "estimate"}, {}),
}


def fit(procedure, y, labels, seed):
    model_options, fit_options = PROCEDURES[procedure]
    with warnings.catch_warnings():  # a starved regime is one of the outcomes being measured
        warnings.simplefilter("ignore", ModelWarning)
        model = PHMCLARModel(y, 4, 2, states=labels, **model_options)
        return model.fit(rng=seed, **fit_options)


def some(states, percent, rng):
    return states.dropna().sample(frac=percent / 100, random_state=rng)


def renaming(path, truth):
    """The true regime behind each fitted one, for a fit that saw no label."""
    counts = pd.crosstab(path, truth, dropna=False).reindex(range(4), fill_value=0)
    return linear_sum_assignment(counts, maximize=True)[1]


def decoding_error(res, test, labels=None, rename=False):
    truth = test["state"].dropna()
    path = res.apply(test["y"], states=labels, initial=[0.25] * 4).viterbi()
    names = renaming(path, truth) if rename else np.arange(4)
    return 100 * np.mean(names[path.cat.codes] != truth.cat.codes)


def labelled_share(test, sequences, labelled, replicate):
    """Decoding error and iterations; at 10% labels, also with labels in the test set."""
    rng = np.random.default_rng([1, sequences, replicate])
    train = GENERATOR.simulate(100, sequences, rng=rng)
    labels = some(train["state"], labelled, rng)
    for procedure in "paper", "default":
        res = fit(procedure, train["y"], labels, replicate)
        for shown in (0, 25, 50, 75) if labelled == 10 else (0,):
            hints = some(test["state"], shown, rng) if shown else None
            yield {
                "procedure": procedure,
                "test_labelled": shown,
                "error": decoding_error(res, test, hints, rename=labelled == 0),
                "iterations": res.mle_retvals["iterations"],
            }


def wrong_labels(test, sequences, wrong, replicate):
    """Decoding error after training on full labels of which some are wrong."""
    rng = np.random.default_rng([2, sequences, replicate])
    train = GENERATOR.simulate(100, sequences, rng=rng)
    truth = train["state"].dropna().astype(int)
    labels = (truth + (rng.random(len(truth)) < wrong / 100) * rng.integers(1, 4, len(truth))) % 4
    for procedure in PROCEDURES:
        res = fit(procedure, train["y"], labels, replicate)
        rate = 100 * res.process.label_error
        yield {"procedure": procedure, "error": decoding_error(res, test), "rate": rate}


def forecasts(_test, labelled, replicate):
    """Squared errors at steps 1 to 10 after training on one sequence."""
    rng = np.random.default_rng([3, replicate])
    data = GENERATOR.simulate(110, rng=rng)
    train, future = data.iloc[:-10], data.iloc[-10:]
    labels = some(train["state"], labelled, rng)
    for procedure, method in ("paper", "plugin"), ("default", "exact"):
        res = fit(procedure, train["y"], labels, replicate)
        names = np.arange(4) if labelled else renaming(res.viterbi(), train["state"].dropna())
        known = np.argsort(names)[future["state"].cat.codes]
        for regimes, scenario in ("unknown", None), ("known", known):
            errors = res.forecast(10, scenario, method=method) - future["y"]
            for step, error in enumerate(errors, 1):
                yield {"procedure": procedure, "regimes": regimes, "step": step, "square": error**2}


def run_one(experiment, test, cell):
    return [cell | row for row in experiment(test, **cell)]


def run(experiment, test, n_jobs, **grid):
    cells = [dict(zip(grid, values)) for values in product(*grid.values())]
    jobs = (delayed(run_one)(experiment, test, cell) for cell in cells)
    done = tqdm(Parallel(n_jobs, return_as="generator")(jobs), experiment.__name__, len(cells))
    return pd.DataFrame([row for rows in done for row in rows])


def tabulate(shares, wrong, ahead):
    def table(rows, value, index, columns=("sequences", "procedure"), how="mean"):
        return rows.pivot_table(value, index, list(columns), aggfunc=how)

    blind, hinted = shares[shares["test_labelled"] == 0], shares[shares["labelled"] == 10]
    by_hints = table(hinted, "error", "test_labelled")
    rmse = table(ahead, "square", "step", ("labelled", "procedure", "regimes")) ** 0.5
    overall = rmse.mean().unstack()
    return {
        "Decoding error (%) by labelled share": table(blind, "error", "labelled"),
        "Iterations by labelled share": table(blind, "iterations", "labelled"),
        "Cut in error (%) by test labels": 100 * (1 - by_hints / by_hints.loc[0]),
        "Decoding error (%) by wrong labels": table(wrong, "error", "wrong"),
        "Forecast RMSE by step, fully labelled": rmse[100],
        "Estimated error rate (%)": table(
            wrong[wrong["procedure"] == "label_error"], "rate", "wrong"
        ),
        "Mean forecast RMSE": overall.assign(cut=100 * (1 - overall["known"] / overall["unknown"])),
    }


def plot(tables, path):
    from matplotlib import pyplot as plt

    colours = {"paper": "#D55E00", "default": "#0072B2", "label_error": "#009E73"}
    dashes = {1: ":", 10: "--", 100: "-", "unknown": "--", "known": "-"}
    figure, grid = plt.subplots(2, 3, figsize=(15, 8), layout="constrained")
    for axes, (title, table) in zip(grid.flat, list(tables.items())[:5]):
        for key, column in table.items():
            procedure, kind = key if key[0] in colours else key[::-1]
            label = f"{procedure}, {kind}" + ("" if isinstance(kind, str) else " seq.")
            axes.plot(column, dashes[kind], color=colours[procedure], label=label)
        axes.set(title=title, xlabel=table.index.name.replace("_", " "), ylim=(0, None))
        axes.legend(fontsize=8, frameon=False)
    grid.flat[-1].remove()
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few cells only")
    parser.add_argument("--out", type=Path, default=Path("paper-results"))
    args = parser.parse_args()
    quick, n_jobs = args.quick, 1 if args.quick else -1

    test = GENERATOR.simulate(1000, 5 if quick else 100, rng=0)
    grid = {"sequences": [10] if quick else [1, 10, 100], "replicate": range(2 if quick else 15)}
    shares = [0, 10, 70] if quick else range(0, 101, 10)
    rates = [30] if quick else [*range(10, 100, 10), 95]
    tables = tabulate(
        run(labelled_share, test, n_jobs, labelled=shares, **grid),
        run(wrong_labels, test, n_jobs, wrong=rates, **grid),
        run(forecasts, None, n_jobs, labelled=[0, 30, 100], replicate=range(3 if quick else 400)),
    )
    report = "\n\n".join(
        f"{title}\n{table.round(1).to_string()}" for title, table in tables.items()
    )
    print(report)
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "tables.txt").write_text(report + "\n")
    plot(tables, args.out / "experiments.png")


if __name__ == "__main__":
    main()
