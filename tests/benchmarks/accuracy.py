"""The long simulations: the search, intervals, and K and p. Name studies to run only those."""

import common  # noqa: F401  # isort: skip

import sys
import warnings

import numpy as np
import pandas as pd
from paper import GENERATOR, stata_cases, stata_figures

from phmclar_sm import PHMCLARModel, PHMCLARProcess, select_order


def stata():
    for name, model in stata_cases().items():
        reached = [model.fit(rng=seed).llf for seed in range(20)]
        print(
            f"{name}: Stata {stata_figures(name)['llf']:.3f}, "
            f"ours {min(reached):.3f} to {max(reached):.3f}"
        )


def sparse_labels():
    reached = {"default": 0, "paper": 0}
    for seed in range(100):
        data = GENERATOR.simulate(100, rng=seed)
        labels = data["state"].dropna().sample(10, random_state=seed)
        model = PHMCLARModel(data["y"], order=2, states=labels, initial="estimated")
        bar = model.fit(GENERATOR, method="em").llf - 1e-3
        reached["default"] += model.fit().llf > bar
        reached["paper"] += model.fit(method="em", search="random").llf > bar
    print("Of 100 fits with 10% labels, no worse than EM from the truth:", reached)


def parameter_coverage():
    covered = []
    for seed in range(1000):
        data = GENERATOR.simulate(1500, rng=seed)
        model = PHMCLARModel(data["y"], order=2, states=data["state"].iloc[::10])
        limits = model.fit().conf_int()
        covered.append(model.smooth(GENERATOR).params.between(limits[0], limits[1]))
    shares = pd.DataFrame(covered).mean()
    print(
        f"95% intervals cover {shares.mean():.1%}; "
        f"by parameter {shares.min():.1%} to {shares.max():.1%}"
    )


def forecast_coverage():
    data = GENERATOR.simulate(60, 4000, rng=0)["y"]
    ahead = data.index.get_level_values("time") >= 52
    res = PHMCLARModel(data[~ahead], 4, 2).smooth(GENERATOR)
    limits = res.get_forecast(10).quantile([0.025, 0.1, 0.25, 0.75, 0.9, 0.975]).to_numpy()
    for i, coverage in enumerate((0.95, 0.8, 0.5)):
        shares = data[ahead].between(limits[:, i], limits[:, -1 - i]).groupby("time").mean()
        print(
            f"{coverage:.0%} forecast intervals, steps 1-10: "
            f"{shares.min():.1%} to {shares.max():.1%}"
        )


def selection():
    picks = []
    for seed in range(20):
        chosen = select_order(GENERATOR.simulate(1500, rng=seed)["y"], range(2, 6), range(1, 4))
        picks.append((chosen.k_regimes, chosen.order))
    print(f"BIC picks K=4, p=2 in {np.sum([pick == (4, 2) for pick in picks])} of 20 samples")


def short_samples():
    truth = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.5, 0.2], [1, 2])
    for share in 0, 0.2:
        covered = []
        for seed in range(300):
            data, rng = truth.simulate(100, rng=seed), np.random.default_rng([seed, 1])
            labels = data["state"].where(rng.random(len(data)) < share)
            res = PHMCLARModel(data["y"], states=labels).fit()
            ahead = res.model.smooth(truth).simulate(4, 1000, "end", rng=rng).to_numpy()
            for uncertain in False, True:
                low, high = res.get_forecast(4, parameter_uncertainty=uncertain).conf_int().T.values
                covered.append(((low[:, None] < ahead) & (ahead < high[:, None])).mean(axis=1))
        plain, mixed = np.round(100 * np.mean(np.reshape(covered, (-1, 2, 4)), axis=0), 1)
        print(f"95% intervals from 100 rows, {share:.0%} labelled, steps 1-4: {plain}, or {mixed}")


def size_of_the_test():
    null, pvalues = PHMCLARProcess([[1]], [1], [[0.5]], [1]), []
    for seed in range(200):
        res = PHMCLARModel(null.simulate(100, rng=seed)["y"], 2).fit()
        pvalues.append(res.test_k_regimes(repetitions=19, rng=seed).pvalue)
    print(
        f"test_k_regimes rejects one regime in {np.mean(np.less_equal(pvalues, 0.05)):.1%} of 200"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = stata, sparse_labels, parameter_coverage, forecast_coverage, selection
    for study in *studies, short_samples, size_of_the_test:
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
