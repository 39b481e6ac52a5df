import numpy as np
import pytest
from numpy.testing import assert_allclose

from phmclar_sm._common.arrays import matrix_square_root


@pytest.mark.parametrize("rounding", [-1e-12, 0, 1e-12])
def test_a_square_root_does_not_jump_with_rounding_errors(rounding):
    """If it did, seeded draws would differ between machines."""
    root = matrix_square_root(np.array([[4, rounding], [rounding, 9]]))
    assert_allclose(root, np.diag([2, 3]), atol=1e-9)


def test_the_square_root_of_a_singular_covariance():
    covariance = np.outer([1, -2, 0], [1, -2, 0])
    root = matrix_square_root(covariance)
    assert_allclose(root @ root.T, covariance, atol=1e-12)
