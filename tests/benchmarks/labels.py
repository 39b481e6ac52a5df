"""How well the regimes follow few labels, or one-sided ones. Name studies to run only those."""

from common import seconds  # isort: skip

import sys
import warnings

import numpy as np
import pandas as pd
from paper import GENERATOR
from recessions import us_economy
from statsmodels.datasets import elnino

from phmclar_sm import PHMCLARModel, PHMCLARProcess

FAULTS = {"transition": [[0.95, 0.05], [0.2, 0.8]], "const": [0, -2], "ar": [0.3, 0.3], "sigma2": 1}


def some(labels, share, seed):
    return labels.where(np.random.default_rng([seed, 1]).random(len(labels)) < share)


def wrong(res, truth, labels):
    """The share of unlabelled rows whose likeliest regime is not the true one."""
    found = res.smoothed_marginal_probabilities.idxmax(axis=1)
    return (found != truth[found.index].astype(object))[labels[found.index].isna()].mean()


def pacific():
    """Sea temperature anomalies, and phases by a rule: a five-month mean beyond half a degree."""
    table = elnino.load_pandas().data.drop(columns="YEAR")
    y = pd.Series((table - table.mean()).to_numpy().ravel())
    smooth = y.rolling(5, center=True, min_periods=1).mean()
    return y, pd.cut(smooth, [-np.inf, -0.5, 0.5, np.inf], labels=["cold", "neutral", "warm"])


def machines(seed=0):
    """Health that falls ever faster, with noise of its own in each machine; stages by health."""
    rng, fleet = np.random.default_rng(seed), {}
    for number in range(100):
        health = 1 - np.linspace(0, 1, rng.integers(130, 280)) ** 3
        y = health + rng.normal(0, 0.02 * np.exp(rng.normal(0, 0.5)), len(health))
        fleet[number] = pd.DataFrame({"y": y, "stage": np.digitize(-health, [-0.9, -0.5])})
    fleet = pd.concat(fleet)
    return fleet["y"], fleet["stage"]


def few_label_cases():
    """The series, its true regimes, the share to label and the order, by name."""
    gdp, paper = us_economy().iloc[1:], GENERATOR.simulate(2000, rng=0)
    return {
        "US GDP growth, 20%": (gdp["growth"], gdp["phase"], 0.2, 1),
        "Pacific temperature, 5%": (*pacific(), 0.05, 1),
        "Simulated wear, 1%": (*machines(), 0.01, 2),
        "The paper's generator, 5%": (paper["y"], paper["state"], 0.05, 2),
    }


def recipe():
    for name, (y, truth, share, order) in few_label_cases().items():
        errors = []
        for seed in range(5):
            labels = some(truth, share, seed)
            model = PHMCLARModel(y, order=order, states=labels, dist="t")
            res = model.fit(series_weight=0.03, shrinkage="auto", search="none")
            errors.append(wrong(res, truth, labels))
        print(f"{name}: {np.mean(errors):.1%} wrong with the recipe", flush=True)


def few_labels():
    for name, (y, truth, share, order) in few_label_cases().items():
        rows = []
        for seed in range(5):
            labels, fits = some(truth, share, seed), []
            model = PHMCLARModel(y, order=order, states=labels)
            times = [
                seconds(lambda w=w, f=fits, m=model: f.append(m.fit(series_weight=w)))
                for w in (1, "auto")
            ]
            errors = [100 * wrong(res, truth, labels) for res in fits]
            rmse = [np.sqrt(np.mean(res.resid**2)) for res in fits]
            rows.append([*errors, 100 * (rmse[1] / rmse[0] - 1), times[1] / times[0]])
        text = "{}: {:.1f}% wrong, {:.1f}% under auto; RMSE {:+.0f}%; {:.0f} times as long"
        print(text.format(name, *np.mean(rows, axis=0)), flush=True)


def one_sided():
    gdp = us_economy().iloc[1:]
    only = gdp["phase"].where(gdp["phase"] == "recession")
    cases = {"US recessions": [(gdp["growth"], gdp["phase"], only)]}
    for name, carry in ("30% of rows", 0), ("30% of spells", 1):
        truth = PHMCLARProcess(**FAULTS, label_rate=[0, 0.3], label_carry=carry)
        samples = (truth.simulate(5000, rng=seed) for seed in range(5))
        cases[name] = [(data["y"], data["state"], data["label"]) for data in samples]
    for name, samples in cases.items():
        for kind in "random", "selective":
            errors = [
                wrong(PHMCLARModel(y, states=labels, labelling=kind).fit(), truth, labels)
                for y, truth, labels in samples
            ]
            print(f"{name}, {kind}: {min(errors):.1%} to {max(errors):.1%} wrong", flush=True)


def two_ends():
    y, truth = machines()
    first, last = (truth.groupby(level=0).cumcount(ascending=up) < 10 for up in (True, False))
    engines = truth.index.get_level_values(0)
    choices = {"both ends": first | last, "and three whole lives": first | last | (engines < 3)}
    for name, shown in choices.items():
        labels = truth.where(shown)
        model = PHMCLARModel(y, 3, 2, states=labels, allowed_transitions="left-to-right")
        errors = (wrong(model.fit(series_weight=w), truth, labels) for w in (1, "auto"))
        print("Labels at {}: {:.1%} wrong, {:.1%} under auto".format(name, *errors), flush=True)


def warnings_of_fit(*args, **options):
    """Build and fit a model, and return the text of all its warnings."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        PHMCLARModel(*args, **options).fit()
    return " ".join(str(warning.message) for warning in heard)


def false_alarms():
    """Count the warnings about labels and sequences on samples from a correct model."""
    rare = FAULTS | {"transition": [[0.98, 0.02], [0.15, 0.85]], "const": [0, -1.2]}
    lasting = FAULTS | {"transition": [[0.995, 0.005], [0.005, 0.995]], "sigma2": [1, 3]}
    cases = {  # the process, the rows, the sequences, and the share of rows or sequences labelled
        "short": (FAULTS, 60, None, 0.5),
        "few labels": (FAULTS, 200, None, 0.1),
        "wrong labels": (FAULTS | {"label_error": 0.2}, 200, None, 1),
        "few and wrong labels": (FAULTS | {"label_error": 0.1}, 1000, None, 0.05),
        "a rare, faint regime": (rare, 400, None, 1),
        "panel": (FAULTS, 100, 8, 3 / 8),
        "panel of short sequences": (rare, 25, 40, 0.2),
        "panel of lasting regimes": (lasting, 60, 20, 0.3),
    }
    for name, (process, rows, sequences, share) in cases.items():
        truth, error, alarms = PHMCLARProcess(**process), process.get("label_error", 0), 0
        for seed in range(60):
            data = truth.simulate(rows, sequences, rng=seed)
            labels = data["label" if error else "state"]
            if sequences:
                labels = labels.where(labels.index.get_level_values(0) < share * sequences)
            else:
                labels = some(labels, share, seed)
            said = warnings_of_fit(data["y"], states=labels, label_error=error)
            alarms += "recovers" in said or "Standardise" in said
        print(f"False alarms in 60 samples, {name}: {alarms}", flush=True)


def unlabelled_subregimes():
    """Count that warning on samples from a correct model with two kinds of each regime."""
    chain = [[0.94, 0.03, 0.02, 0.01], [0.03, 0.94, 0.02, 0.01], [0.1, 0.1, 0.75, 0.05]]
    chain.append([0.1, 0.1, 0.1, 0.7])
    truth = PHMCLARProcess(chain, [1, 2, -1, -4], None, [0.3, 1, 1, 2])
    for name in "a tenth of the rows", "the first half":
        alarms = 0
        for seed in range(100):
            data = truth.simulate(600, rng=seed)
            labels = data["state"].astype(int) // 2
            labels = labels.iloc[:300] if name == "the first half" else some(labels, 0.1, seed)
            said = warnings_of_fit(data["y"], 2, 0, states=labels, subregimes=2)
            alarms += "hardly cover" in said
        print(f"Warnings in 100 samples with labels on {name}: {alarms}", flush=True)


def coverage():
    truth, covered = PHMCLARProcess(**FAULTS), {"approx": [], "robust": []}
    for seed in range(300):
        data = truth.simulate(1500, rng=seed)
        model = PHMCLARModel(data["y"], states=some(data["state"], 0.1, seed))
        res = model.fit(series_weight=0.1)
        for fit in res, model.fit(res.params, series_weight=0.1, cov_type="robust"):
            covered[fit.cov_type].append(
                model.smooth(truth).params.between(*fit.conf_int().T.values)
            )
    for kind, rows in covered.items():
        shares = pd.DataFrame(rows).mean()
        print(f"95% intervals at 0.1, {kind}: {shares.mean():.1%}", shares.round(3).to_dict())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = recipe, few_labels, one_sided, two_ends, false_alarms, unlabelled_subregimes, coverage
    for study in studies:
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
