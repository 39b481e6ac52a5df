"""The long simulations: the search, coverage of intervals, and the choice of K and p."""

import common  # noqa: F401  # isort: skip

import warnings

import numpy as np
import pandas as pd
from paper import GENERATOR, stata_cases, stata_figures

from phmclar_sm import PHMCLARModel, select_order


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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in stata, sparse_labels, parameter_coverage, forecast_coverage, selection:
        study()
