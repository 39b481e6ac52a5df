"""What shrinkage does to small samples from a correct model."""

import common  # noqa: F401  # isort: skip

import warnings
from itertools import count, islice

import pandas as pd
from labels import some

from phmclar_sm import PHMCLARModel, PHMCLARProcess

CHAIN = [[0.95, 0.05], [0.2, 0.8]]
N_ROWS = 100
N_SAMPLES = 200
COEFFICIENTS = ["const[0]", "const[1]", "ar.L1[0]", "ar.L1[1]"]
VARIANCES = ["sigma2[0]", "sigma2[1]"]


def samples(gap):
    """Models of samples with a fifth of their labels, and at least one of each regime."""
    process = PHMCLARProcess(CHAIN, [0, -gap], [0.3, 0.3], [1, 1])
    for seed in count(1):
        data = process.simulate(N_ROWS, rng=seed)
        labels = some(data["state"], 0.2, seed)
        if labels.nunique() == 2:
            model = PHMCLARModel(data["y"], states=labels)
            yield model, model.smooth(process).params, data["state"].dropna().astype(int)


def score(model, truth, states, **options):
    res = model.fit(**options)
    limits = res.conf_int()
    is_covered = truth.between(limits[0], limits[1])
    return {
        "coefficient error": (res.params - truth)[COEFFICIENTS].abs().mean(),
        "rare variance": res.params["sigma2[1]"],
        "collapsed": res.params[VARIANCES].min() < 0.1,
        "coefficient coverage": is_covered[COEFFICIENTS].mean(),
        "variance coverage": is_covered[VARIANCES].mean(),
        "brier": ((res.smoothed_marginal_probabilities[1] - states) ** 2).mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {}
    for gap, weight in (2, 1), (8, 1), (2, 0.1):
        for shrinkage in 0, "auto":
            options = {"shrinkage": shrinkage, "series_weight": weight}
            options["search"] = "auto" if weight == 1 else "none"
            scores = [score(*sample, **options) for sample in islice(samples(gap), N_SAMPLES)]
            rows[gap, weight, shrinkage] = pd.DataFrame(scores).mean()
    table = pd.DataFrame(rows).T.rename_axis(["gap", "series_weight", "shrinkage"])
    print(table.round(3).to_string())
