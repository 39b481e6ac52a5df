"""The forecast recursion: exact moments, plug-in forecasts and simulated paths.

With K regimes, d series and p lags, a future row t in regime j is

    y_t = c_t(j) + A_j x_t + e_t,    Cov(e_t) = Sigma_j,

which is equation (1) of Dama and Sinoquet. The lag vector ``x_t = (y_{t-1}, ..., y_{t-p})`` holds
all the series of the latest row, then those of the row before: ``n_lags = d p`` values.

The kernels share these arguments. The future rows of all sequences are concatenated.

offsets : (n_sequences + 1,)
    Sequence s has rows ``offsets[s]:offsets[s + 1]``.
intercepts : (n_rows, n_regimes, n_series)
    ``c_t(j)``, which includes any trend and regressors.
ar : (n_regimes, n_series, n_lags)
    ``A_j``.
chain : Chain
    The transition matrix into each row.
log_backward : (n_rows, n_regimes), or no rows if there is no scenario
    The log-probability of the scenario from row t on, given ``S_t = j``, up to a constant.
first_probabilities : (n_sequences, n_regimes)
    The distribution of each sequence's first regime, given the scenario.
"""

import numpy as np

from .._common.arrays import Array
from .forward_backward import normalise_log_weights
from .jit import helper, kernel
from .transitions import Chain, fill_transition_matrix


@helper
def _fill_conditional_transitions(
    chain: Chain, log_backward: Array, t: int, matrix: Array, log_matrix: Array
) -> None:
    """Write ``P_t(i, j) = P(S_t = j | S_{t-1} = i, scenario)`` into ``matrix``.

    Given a scenario the regimes are still a Markov chain. Each transition probability is
    multiplied by ``exp(log_backward[t, j])``, and each row of the matrix is normalised.
    """
    fill_transition_matrix(chain, t, matrix, log_matrix)
    if len(log_backward):
        for i in range(len(log_matrix)):
            for j in range(len(log_matrix)):
                log_matrix[i, j] += log_backward[t, j]
            normalise_log_weights(log_matrix[i], matrix[i])


@helper
def _predict_regime(previous: Array, matrix: Array, j: int, weights: Array) -> float:
    """Return ``P(S_t = j)``, and write ``P(S_{t-1} = i | S_t = j)`` into ``weights``."""
    probability = 0.0
    for i in range(len(previous)):
        weights[i] = previous[i] * matrix[i, j]
        probability += weights[i]
    if probability > 0:
        for i in range(len(previous)):
            weights[i] /= probability
    return probability


@helper
def _mix(weights: Array, means: Array, covs: Array, mean: Array, cov: Array) -> None:
    """Write the ``mean`` and ``cov`` of the mixture of components with these moments.

    A component of weight zero is skipped, since its moments may have overflowed.
    """
    size = len(mean)
    # Averaging deviations from the heaviest component is exact when all the means are equal.
    heaviest = 0
    for i in range(len(weights)):
        if weights[i] > weights[heaviest]:
            heaviest = i
    for a in range(size):
        mean[a] = means[heaviest, a]
        for b in range(size):
            cov[a, b] = 0.0
    for i in range(len(weights)):
        if weights[i] > 0 and i != heaviest:
            for a in range(size):
                mean[a] += weights[i] * (means[i, a] - means[heaviest, a])
    for i in range(len(weights)):
        if weights[i] > 0:
            for a in range(size):
                deviation = means[i, a] - mean[a]
                for b in range(size):
                    cov[a, b] += weights[i] * (covs[i, a, b] + deviation * (means[i, b] - mean[b]))


@helper
def _predict_mean(intercept: Array, ar: Array, lag_mean: Array, mean: Array) -> None:
    """Write ``mean = c + A m``."""
    for e in range(len(mean)):
        total = intercept[e]
        for a in range(len(lag_mean)):
            total += ar[e, a] * lag_mean[a]
        mean[e] = total


@helper
def _predict_cov(error_cov: Array, ar: Array, lag_cov: Array, cross_cov: Array, cov: Array) -> None:
    """Write ``cross_cov = Cov(y, x) = A V`` and ``cov = A V A' + Sigma``."""
    n_series, n_lags = ar.shape
    for e in range(n_series):
        for a in range(n_lags):
            total = 0.0
            for b in range(n_lags):
                total += lag_cov[a, b] * ar[e, b]
            cross_cov[e, a] = total
        for f in range(e + 1):
            total = error_cov[e, f]
            for a in range(n_lags):
                total += ar[f, a] * cross_cov[e, a]
            cov[e, f] = cov[f, e] = total


@helper
def _shift_lags(row: Array, lags: Array, next_lags: Array) -> None:
    """Write ``next_lags``: the new row, then all but the oldest. It may be ``lags`` itself."""
    for a in range(len(lags) - 1, -1, -1):
        next_lags[a] = row[a] if a < len(row) else lags[a - len(row)]


@helper
def _shift_lag_cov(cov: Array, cross_cov: Array, lag_cov: Array, next_cov: Array) -> None:
    """Write the covariance of the shifted lags: the top left of the covariance of ``(y, x)``."""
    n_series = len(cov)
    for a in range(len(lag_cov)):
        for b in range(a + 1):
            if a < n_series:
                value = cov[a, b]
            elif b < n_series:
                value = cross_cov[b, a - n_series]
            else:
                value = lag_cov[a - n_series, b - n_series]
            next_cov[a, b] = next_cov[b, a] = value


@kernel
def moments(
    first_probabilities: Array,
    first_lag_means: Array,
    first_lag_covs: Array,
    chain: Chain,
    log_backward: Array,
    offsets: Array,
    intercepts: Array,
    ar: Array,
    error_covs: Array,
) -> tuple[Array, Array, Array]:
    """Compute each future row's regime probabilities, and its exact moments given each regime.

    Future lags are correlated with the regimes that produced them. So the recursion carries
    ``m_t(i)`` and ``V_t(i)``, the mean and covariance of ``x_{t+1}`` given ``S_t = i``. For each
    row t and regime j:

    1. Predict the regime, as in equation (29) of Dama and Sinoquet::

           pi_t(j) = sum_i pi_{t-1}(i) P_t(i, j)
           w_i     = pi_{t-1}(i) P_t(i, j) / pi_t(j)

    2. Mix over the previous regime, for the moments of ``x_t`` given ``S_t = j``::

           m = sum_i w_i m_{t-1}(i)
           V = sum_i w_i [V_{t-1}(i) + (m_{t-1}(i) - m) (m_{t-1}(i) - m)']

    3. Apply the regression of regime j::

           E[y_t | S_t = j]   = c_t(j) + A_j m
           Cov(y_t | S_t = j) = A_j V A_j' + Sigma_j

    4. Shift ``y_t`` into the lag vector, which gives ``m_t(j)`` and ``V_t(j)``.

    The point forecast is then ``sum_j pi_t(j) E[y_t | S_t = j]``. This is the moment recursion of
    a Markov jump linear system (Costa, Fragoso and Marques, 2005), written in central moments,
    which keep their precision when the level of the series dwarfs its noise.

    Parameters
    ----------
    first_lag_means : (n_sequences, n_regimes, n_lags)
        ``m`` on each sequence's first row.
    first_lag_covs : (n_sequences, n_regimes, n_lags, n_lags), or no sequences if all are zero
        ``V`` on each sequence's first row.
    error_covs : (n_regimes, n_series, n_series)
        ``Sigma_j``. The module's docstring has the other arguments.

    Returns
    -------
    probabilities : (n_rows, n_regimes)
    means : (n_rows, n_regimes, n_series)
    covs : (n_rows, n_regimes, n_series, n_series)
    """
    n_rows = len(intercepts)
    n_regimes, n_series, n_lags = ar.shape
    probabilities = np.empty((n_rows, n_regimes))
    means = np.empty((n_rows, n_regimes, n_series))
    covs = np.empty((n_rows, n_regimes, n_series, n_series))

    matrix = np.empty((n_regimes, n_regimes))
    log_matrix = np.empty((n_regimes, n_regimes))
    weights = np.empty(n_regimes)  # w
    lag_mean = np.empty(n_lags)  # m
    lag_cov = np.empty((n_lags, n_lags))  # V
    cross_cov = np.empty((n_series, n_lags))
    # m_t and V_t. Consecutive rows take turns in the two halves.
    carried_means = np.empty((2, n_regimes, n_lags))
    carried_covs = np.empty((2, n_regimes, n_lags, n_lags))

    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            is_first = t == offsets[s]
            current = t % 2
            previous = 1 - current
            _fill_conditional_transitions(chain, log_backward, t, matrix, log_matrix)
            for j in range(n_regimes):
                # 1. Predict the regime.
                if is_first:
                    probabilities[t, j] = first_probabilities[s, j]
                else:
                    probabilities[t, j] = _predict_regime(probabilities[t - 1], matrix, j, weights)

                # 2. Mix. A regime that cannot occur takes the first moments too, to stay finite.
                if is_first or probabilities[t, j] == 0:
                    for a in range(n_lags):
                        lag_mean[a] = first_lag_means[s, j, a]
                        for b in range(n_lags):
                            lag_cov[a, b] = first_lag_covs[s, j, a, b] if len(first_lag_covs) else 0
                else:
                    _mix(
                        weights, carried_means[previous], carried_covs[previous], lag_mean, lag_cov
                    )

                # 3. Apply the regression.
                _predict_mean(intercepts[t, j], ar[j], lag_mean, means[t, j])
                _predict_cov(error_covs[j], ar[j], lag_cov, cross_cov, covs[t, j])

                # 4. Shift the row into the lags.
                _shift_lags(means[t, j], lag_mean, carried_means[current, j])
                _shift_lag_cov(covs[t, j], cross_cov, lag_cov, carried_covs[current, j])
    return probabilities, means, covs


@kernel
def plug_in(
    lags: Array, probabilities: Array, offsets: Array, intercepts: Array, ar: Array
) -> Array:
    """Compute the point forecasts of Dama and Sinoquet's equation (28), shape (n_rows, n_series).

    Each forecast ``sum_j probabilities[t, j] (c_t(j) + A_j x_t)`` is fed back as the next row's
    lag, which ignores the correlation of lags with regimes. ``lags``, of shape
    (n_sequences, n_lags), holds each sequence's first lag vector, and is overwritten.
    """
    n_regimes, n_series, _ = ar.shape
    forecasts = np.zeros((len(intercepts), n_series))
    regime_mean = np.empty(n_series)
    for s in range(len(offsets) - 1):
        for t in range(offsets[s], offsets[s + 1]):
            for j in range(n_regimes):
                _predict_mean(intercepts[t, j], ar[j], lags[s], regime_mean)
                for e in range(n_series):
                    forecasts[t, e] += probabilities[t, j] * regime_mean[e]
            _shift_lags(forecasts[t], lags[s], lags[s])
    return forecasts


@helper
def _cumulate(probabilities: Array, cumulative: Array) -> None:
    """Write the running sums of ``probabilities``."""
    total = 0.0
    for j in range(len(probabilities)):
        total += probabilities[j]
        cumulative[j] = total


@kernel
def simulate(
    first_probabilities: Array,
    last_regimes: Array,
    lags: Array,
    chain: Chain,
    log_backward: Array,
    offsets: Array,
    intercepts: Array,
    ar: Array,
    error_roots: Array,
    uniforms: Array,
    shocks: Array,
    regimes: Array,
    values: Array,
) -> None:
    """Turn random numbers into paths of the regimes and the series.

    Paths are the last axis of every array, so that the innermost loops are contiguous.

    Parameters
    ----------
    last_regimes : (n_sequences, n_paths)
        The regime of each path's latest row. Before its first row this is K, to draw the first
        regime from ``first_probabilities``, or ``K + 1 + j``, to start in regime j.
    lags : (n_sequences, n_lags, n_paths)
        Each path's lag vector. It is updated in place, as is ``last_regimes``, so that another
        call can continue the paths.
    error_roots : (n_regimes, n_series, n_series)
        The lower Cholesky factor of each regime's scale matrix.
    uniforms : (n_rows, n_paths)
        Uniform draws, which choose the regimes.
    shocks : (n_rows, n_series, n_paths)
        Errors of scale one.
    regimes, values
        The outputs, shaped as ``uniforms`` and ``shocks``.
    """
    n_regimes, n_series, n_lags = ar.shape
    n_paths = uniforms.shape[1]
    matrix_varies = len(log_backward) > 0 or chain[2].shape[1] > 0  # a scenario, or drivers
    matrix = np.empty((n_regimes, n_regimes))
    log_matrix = np.empty((n_regimes, n_regimes))
    # The distribution function of the next regime, for each value of last_regimes.
    cdfs = np.empty((2 * n_regimes + 1, n_regimes))
    for first in range(n_regimes):
        for j in range(n_regimes):
            cdfs[n_regimes + 1 + first, j] = 1.0 if j >= first else 0.0

    for s in range(len(offsets) - 1):
        _cumulate(first_probabilities[s], cdfs[n_regimes])
        for t in range(offsets[s], offsets[s + 1]):
            if t == offsets[s] or matrix_varies:
                _fill_conditional_transitions(chain, log_backward, t, matrix, log_matrix)
                for i in range(n_regimes):
                    _cumulate(matrix[i], cdfs[i])

            # Draw the regime by inversion: count the values of the cdf that the uniform passes.
            for r in range(n_paths):
                previous = last_regimes[s, r]
                level = uniforms[t, r] * cdfs[previous, n_regimes - 1]
                regime = 0
                for j in range(n_regimes - 1):
                    regime += level >= cdfs[previous, j]
                last_regimes[s, r] = regimes[t, r] = regime

            # Apply the regression of that regime: y = c + root shock + A x.
            for e in range(n_series):
                for r in range(n_paths):
                    values[t, e, r] = intercepts[t, regimes[t, r], e]
                for f in range(e + 1):
                    for r in range(n_paths):
                        values[t, e, r] += error_roots[regimes[t, r], e, f] * shocks[t, f, r]
                for a in range(n_lags - 1, -1, -1):
                    for r in range(n_paths):
                        values[t, e, r] += ar[regimes[t, r], e, a] * lags[s, a, r]

            # Shift the row into the lags.
            for a in range(n_lags - 1, -1, -1):
                for r in range(n_paths):
                    lags[s, a, r] = values[t, a, r] if a < n_series else lags[s, a - n_series, r]
