"""How often the 95% bands of impulse responses cover the truth.

``python tests/benchmarks/responses.py [SAMPLES]`` takes about a second for each sample.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from phmclar_sm import PHMCLARModel, PHMCLARProcess

PROCESS = PHMCLARProcess(
    [[0.95, 0.05], [0.15, 0.85]],
    [[0.5, 0], [-1, 0.5]],
    [[[[0.5, 0.1], [0.2, 0.4]]], [[[0.2, -0.3], [0.4, 0.7]]]],
    [[[1, 0.3], [0.3, 1]], [[3, -1], [-1, 2]]],
)
ROWS = 300
LABELLED_SHARE = 0.2
STEPS = 8


def covered(seed):
    """Whether each band that is not zero by construction holds the true response."""
    rng = np.random.default_rng(seed)
    data = PROCESS.simulate(ROWS, rng=rng)
    labels = data["state"].where(rng.random(len(data)) < LABELLED_SHARE)
    model = PHMCLARModel(data[["y1", "y2"]], states=labels, regimes=[0, 1])
    true = model.smooth(PROCESS, cov_type="none")
    truth = [
        true.impulse_responses(STEPS, impulse, True, regime=regime).to_numpy().T
        for regime in (0, 1)
        for impulse in (0, 1)
    ]
    table = model.fit().get_impulse_responses(STEPS, orthogonalized=True).summary_frame()
    table = table.assign(truth=np.ravel(truth)).query("lower < upper")
    return table["truth"].between(table["lower"], table["upper"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_samples = int(sys.argv[1]) if sys.argv[1:] else 100
    by_sample = pd.concat(map(covered, range(n_samples)), axis=1)
    print(by_sample.mean(axis=1).groupby(["regime", "step"]).mean().unstack().round(3))
    overall = by_sample.mean()
    print(f"Overall {overall.mean():.3f}, with a standard error of {overall.sem():.3f}")
