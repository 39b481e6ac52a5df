"""The compiled shortcuts agree with numpy and scipy, also where they must fall back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from phmclar_sm._kernels import student_t
from phmclar_sm._kernels.cholesky import inverse_cholesky
from phmclar_sm._kernels.gram import pair_products, squared_norms

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("level", [0, 1e7])
def test_squared_norms_keep_their_precision_beside_a_large_level(level):
    data = RNG.normal(size=(50, 3)) + level
    matrices = RNG.normal(size=(5, 2, 3))
    matrices[:3] -= matrices[:3].mean(axis=-1, keepdims=True)  # these remove the level
    expected = ((matrices @ data.T) ** 2).sum(axis=1)
    assert_allclose(squared_norms(matrices, data, pair_products(data)), expected, rtol=1e-6)


def test_inverse_cholesky_in_unequal_units_and_of_a_singular_matrix():
    units = 10.0 ** np.arange(-8, 8, 4)
    roots = RNG.normal(size=(3, 4, 6)) * units[:, None]
    covariances = roots @ roots.swapaxes(1, 2)
    whitening, log_determinant = inverse_cholesky(covariances)
    identity = whitening @ covariances @ whitening.swapaxes(1, 2)
    assert_allclose(identity, np.tile(np.eye(4), (3, 1, 1)), atol=1e-12)
    assert_allclose(log_determinant, -np.linalg.slogdet(covariances)[1] / 2)
    assert np.isfinite(inverse_cholesky(np.ones((2, 2)))[0]).all()


def test_the_log_density_of_t_from_the_centre_to_the_far_tail():
    z = np.append(np.geomspace(1e-8, 1e140, 500), [0, np.inf, np.nan])
    constant = stats.t.logpdf([0], 4)
    found = student_t.log_densities(z[None, None] ** 2, np.array([0.25]), 1, constant)
    assert_allclose(found[0, 0], stats.t.logpdf(z, 4), rtol=1e-14)
