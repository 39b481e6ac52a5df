"""The expected moments of rows in which only some of the series are observed."""

import numpy as np

from ..._common.arrays import Array
from .covariances import inverse, transpose


def expected_moments(
    moments: Array, count: Array, residual_matrix: Array, scales: Array, n_terms: int, seen: Array
) -> Array:
    """Complete weighted moments in which the missing series were set to zero.

    Given the errors e_o of the observed series, those of the missing ones have the mean
    ``S_mo S_oo^-1 e_o`` and the scale ``S_mm - S_mo S_oo^-1 S_om`` (Little and Rubin, 2002). The
    mean is linear in the row, so it can be applied to the moments; the scale is added once a row.

    Parameters
    ----------
    moments : ndarray of shape (n_members, n_states, n_columns, n_columns)
    count : ndarray of shape (n_members, n_states)
        The sum of the rows' smoothed probabilities.
    residual_matrix : ndarray of shape (n_members, n_states, d, n_columns)
    scales : ndarray of shape (n_members, n_states, d, d)
        S, the scale matrix of the errors.
    n_terms : int
        The column of the first series.
    seen : ndarray of int
        The observed series.
    """
    missing = np.setdiff1d(np.arange(scales.shape[-1]), seen)
    columns = n_terms + missing
    cross_scale = scales[..., missing[:, None], seen]
    slope = cross_scale @ inverse(scales[..., seen[:, None], seen])

    impute = np.broadcast_to(np.eye(moments.shape[-1]), moments.shape).copy()
    impute[:, :, columns] += slope @ residual_matrix[:, :, seen] - residual_matrix[:, :, missing]
    completed = impute @ moments @ transpose(impute)

    conditional_scale = scales[..., missing[:, None], missing] - slope @ transpose(cross_scale)
    completed[..., columns[:, None], columns] += count[..., None, None] * conditional_scale
    return completed
