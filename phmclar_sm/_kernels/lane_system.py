"""The distances and the sufficient statistics of a regression for several series, in lanes.

Row t has the columns z_t: the terms, and then the d series. In regime j its whitened residuals are
``W_j z_t``, and its squared distance q is their sum of squares. The last d columns of W_j form a
lower triangle. ``lane_regression.py`` defines the records, and turns q into the evidence.
"""

from .jit import helper
from .lane_forward_backward import ChainRows
from .lane_regression import RegressionParams, RegressionRows, RegressionSums
from .lanes import broadcast, keep_loops_rolled, log


@helper
def fill_distances(params: RegressionParams, rows: RegressionRows) -> None:
    """Write q to ``rows.distance``, shape (T, K)."""
    keep_loops_rolled()
    whitening = params.whitening
    n_regimes, n_series, n_columns = whitening.shape
    n_terms = n_columns - n_series
    for j in range(n_regimes):  # one regime at a time, so that its matrix stays in the cache
        for t in range(len(rows.data)):
            distance = broadcast(0.0)
            for i in range(n_series):
                residual = broadcast(0.0)
                for c in range(n_terms + i + 1):
                    residual += whitening[j, i, c] * rows.data[t, c]
                distance += residual * residual
            rows.distance[t, j] = distance


@helper
def add_system_sums(
    params: RegressionParams,
    rows: RegressionRows,
    chain: ChainRows,
    sums: RegressionSums,
    is_student_t: bool,
) -> None:
    """Add up ``count``, ``weight``, ``log_kernel`` and ``moments``."""
    keep_loops_rolled()
    data = rows.data
    beta = chain.evidence  # where the backward pass left it
    inverse_df = params.inverse_df[()]
    n_regimes, n_series, n_columns = params.whitening.shape
    for j in range(n_regimes):
        for t in range(len(data)):
            gamma = chain.alpha[t, j] * beta[t, j] * rows.has_density[t] * chain.is_counted[t]
            weight = gamma
            if is_student_t:
                t_kernel = 1.0 + inverse_df * rows.distance[t, j]
                sums.log_kernel[()] += gamma * log(t_kernel)
                weight *= (1.0 + float(n_series) * inverse_df) / t_kernel
            sums.count[j] += gamma
            sums.weight[j] += weight
            for c in range(n_columns):
                weighted_column = weight * data[t, c]
                for e in range(c + 1):
                    sums.moments[j, c, e] += weighted_column * data[t, e]
        for c in range(n_columns):  # only the lower triangle was added up
            for e in range(c):
                sums.moments[j, e, c] = sums.moments[j, c, e]
