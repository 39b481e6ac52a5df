"""On data too long to search in full, the default fit is no worse than one from the truth."""

import numpy as np
import pytest

from phmclar_sm import PHMCLARModel, PHMCLARProcess

COMMON = PHMCLARProcess([[0.95, 0.05], [0.1, 0.9]], [1, -1], [0.4, 0.2], [1, 2])


@pytest.mark.parametrize("seed", range(4))
def test_a_block_of_labels_anywhere(seed):
    rng = np.random.default_rng(seed)
    shape = [(120_000, None), (600, 200)][seed % 2]
    data, first = COMMON.simulate(*shape, rng=rng), rng.integers(100_000)
    model = PHMCLARModel(
        data["y"], states=data["state"].iloc[first : first + rng.integers(30, 3000)]
    )
    assert model.fit(search_reps=16, rng=seed).llf > model.fit(COMMON).llf - 0.01


@pytest.mark.parametrize(
    ("seed", "rows", "const", "sigma2"), [(0, 200, 6, 0.5), (1, 40, 0, 60), (2, 300, 0.5, 0.01)]
)
def test_one_spell_of_a_rare_regime(seed, rows, const, sigma2):
    rng = np.random.default_rng(seed)
    matrix = [[0.95, 0.05 - 1e-5, 1e-5], [0.1, 0.9 - 1e-5, 1e-5], [0.005, 0.005, 0.99]]
    truth = PHMCLARProcess(matrix, [1, -1, const], [0.4, 0.2, 0], [1, 2, sigma2])
    y, first = COMMON.simulate(150_000, rng=rng)["y"], rng.integers(140_000)
    y.iloc[first : first + rows] = rng.normal(const, np.sqrt(sigma2), rows)
    model = PHMCLARModel(y, 3)
    assert model.fit(rng=seed).llf > model.fit(truth).llf - 0.01
