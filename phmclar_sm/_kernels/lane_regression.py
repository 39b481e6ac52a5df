"""The evidence and the sufficient statistics of a regression for one series, in lanes.

Row t has the terms x_t and the value y_t. In regime j, its residual is e = y_t - coef[j] @ x_t and
its squared distance is q = e^2 / scale2[j]. These functions do for the fused kernel what the
methods ``log_evidence`` and ``accumulate`` of the parts do in numpy. For several series,
``lane_system.py`` computes q and the sums.
"""

from typing import NamedTuple

from .jit import helper, python_or_helper
from .lane_forward_backward import ChainRows
from .lane_jobs import Layout, Sizes
from .lanes import LOG_ZERO, Vector, VectorArray, broadcast, exp, if_greater, keep_loops_rolled, log


class RegressionParams(NamedTuple):
    """The parameters of the regression and the labels."""

    coef: VectorArray
    precision: VectorArray  # 1 / scale2
    whitening: VectorArray  # for several series, in place of the two above
    log_scale: VectorArray  # log(det scale2) / 2
    log_norm: VectorArray  # the log of the normalising constant of the errors' density
    inverse_df: VectorArray  # 1 / (degrees of freedom), for Student's t
    # To allow for wrong labels, a label's weight w becomes label_offset[j] + label_slope * w.
    label_offset: VectorArray
    label_slope: VectorArray


class RegressionSums(NamedTuple):
    """Sums over the rows, for each regime.

    gamma is the regime's smoothed probability. The weight u of a row is one for normal errors, and
    (df + d) / (df + q) for Student's t and d series.
    """

    count: VectorArray  # type: ignore[assignment]  # of gamma
    weight: VectorArray  # of gamma u
    gram: VectorArray  # of gamma u x x'
    cross: VectorArray  # of gamma u x e
    square: VectorArray  # of gamma u e^2
    moments: VectorArray  # of gamma u z z', for several series in place of the three above
    log_kernel: VectorArray  # of gamma log(1 + q / df), over all the regimes too
    agreement: VectorArray  # [i, j]: of gamma(j) times the weight that the row's label gives to i
    totals: VectorArray  # of gamma (x, y)


class RegressionRows(NamedTuple):
    """The data of each lane's piece. The last two arrays are set only if the sample has labels."""

    data: VectorArray  # x_t and then y_t; zero on a row without a density
    has_density: VectorArray  # one or zero
    distance: VectorArray  # q by regime, only for several series
    label_codes: VectorArray  # zero on a row without a label
    label_weights: VectorArray  # what the label gives each regime; one on a row without a label


@python_or_helper
def regression_shapes(n_rows: int, sizes: Sizes) -> Layout:
    """Return the shapes of the regression's arrays, for pieces of up to ``n_rows`` rows."""
    n_regimes = sizes.n_regimes
    n_columns = sizes.n_terms + sizes.n_series
    is_system = sizes.n_series > 1
    # The arrays that serve only one series, or only several, are otherwise empty.
    n_terms = 0 if is_system else sizes.n_terms
    n_gram_terms = 0 if is_system else sizes.n_gram_terms
    n_system_columns = n_columns if is_system else 0
    params = RegressionParams(
        coef=(n_regimes, n_terms),
        precision=(n_regimes,),
        whitening=(n_regimes, sizes.n_series, n_system_columns),
        log_scale=(n_regimes,),
        log_norm=(),
        inverse_df=(),
        label_offset=(n_regimes,),
        label_slope=(),
    )
    sums = RegressionSums(
        count=(n_regimes,),
        weight=(n_regimes,),
        gram=(n_regimes, n_gram_terms, n_gram_terms),
        cross=(n_regimes, n_terms),
        square=(n_regimes,),
        moments=(n_regimes, n_system_columns, n_system_columns),
        log_kernel=(),
        agreement=(n_regimes, n_regimes),
        totals=(n_regimes, n_columns),
    )
    rows = RegressionRows(
        data=(n_rows, n_columns),
        has_density=(n_rows,),
        distance=(n_rows if is_system else 0, n_regimes),
        label_codes=(n_rows,),
        label_weights=(n_rows, n_regimes),
    )
    return Layout(params, sums, rows)


@helper
def _residual(data: VectorArray, coef: VectorArray, t: int, regime: int) -> Vector:
    keep_loops_rolled()
    n_terms = coef.shape[1]
    residual = data[t, n_terms]
    for c in range(n_terms):
        residual -= coef[regime, c] * data[t, c]
    return residual


@helper
def fill_evidence(
    params: RegressionParams,
    rows: RegressionRows,
    chain: ChainRows,
    is_student_t: bool,
    has_labels: bool,
) -> Vector:
    """Write each regime's density times its label weight to ``chain.evidence``, shape (T, K).

    The log-density is ``log_norm - log_scale[j]``, less::

        q / 2                           for normal errors
        (df + d) / 2 * log(1 + q / df)  for Student's t

    Against underflow, each row is divided by the largest density of a regime that its label allows.
    The function returns the logs of those divisors, summed over the counted rows.
    """
    keep_loops_rolled()
    evidence = chain.evidence
    n_rows, n_regimes = evidence.shape
    log_norm = params.log_norm[()]
    inverse_df = params.inverse_df[()]
    label_slope = params.label_slope[()]
    n_series = params.whitening.shape[1]
    t_exponent = 0.5 * n_series + 0.5 / inverse_df
    log_divisors = broadcast(0.0)
    for t in range(n_rows):
        largest = broadcast(LOG_ZERO)
        for j in range(n_regimes):
            if n_series == 1:
                residual = _residual(rows.data, params.coef, t, j)
                distance = residual * residual * params.precision[j]
            else:
                distance = rows.distance[t, j]
            if is_student_t:
                penalty = t_exponent * log(1.0 + inverse_df * distance)
            else:
                penalty = 0.5 * distance
            log_density = rows.has_density[t] * (log_norm - params.log_scale[j] - penalty)
            if has_labels:
                label_weight = params.label_offset[j] + label_slope * rows.label_weights[t, j]
                label_weight = if_greater(rows.label_codes[t], 0.0, label_weight, 1.0)
                log_density = if_greater(label_weight, 0.0, log_density, LOG_ZERO)
            evidence[t, j] = log_density
            largest = if_greater(log_density, largest, log_density, largest)
        for j in range(n_regimes):
            density = exp(evidence[t, j] - largest)
            if has_labels:
                label_weight = params.label_offset[j] + label_slope * rows.label_weights[t, j]
                density *= if_greater(rows.label_codes[t], 0.0, label_weight, 1.0)
            evidence[t, j] = density
        log_divisors += chain.is_counted[t] * largest
    return log_divisors


@helper
def add_regression_sums(
    params: RegressionParams,
    rows: RegressionRows,
    chain: ChainRows,
    sums: RegressionSums,
    is_student_t: bool,
) -> None:
    """Add up the sums that the M-step needs, from ``count`` to ``log_kernel``."""
    keep_loops_rolled()
    data = rows.data
    beta = chain.evidence  # where the backward pass left it
    inverse_df = params.inverse_df[()]
    n_regimes, n_terms = params.coef.shape
    n_gram_terms = sums.gram.shape[1]
    for t in range(len(data)):
        is_used = rows.has_density[t] * chain.is_counted[t]
        for j in range(n_regimes):
            gamma = chain.alpha[t, j] * beta[t, j] * is_used
            residual = _residual(data, params.coef, t, j)
            sums.count[j] += gamma
            weight = gamma
            if is_student_t:
                t_kernel = 1.0 + inverse_df * residual * residual * params.precision[j]
                sums.log_kernel[()] += gamma * log(t_kernel)
                weight *= (1.0 + inverse_df) / t_kernel
                sums.weight[j] += weight
            weighted_residual = weight * residual
            sums.square[j] += weighted_residual * residual
            for c in range(n_terms):
                sums.cross[j, c] += weighted_residual * data[t, c]
            for c in range(n_gram_terms):
                weighted_term = weight * data[t, c]
                for e in range(c + 1):
                    sums.gram[j, c, e] += weighted_term * data[t, e]

    for j in range(n_regimes):
        if not is_student_t:
            sums.weight[j] = sums.count[j]
        for c in range(n_gram_terms):  # only the lower triangle was added up
            for e in range(c):
                sums.gram[j, e, c] = sums.gram[j, c, e]


@helper
def add_totals_and_agreement(
    rows: RegressionRows, chain: ChainRows, sums: RegressionSums, has_labels: bool
) -> None:
    """Add up the data and the labels that fall on each regime."""
    keep_loops_rolled()
    beta = chain.evidence  # where the backward pass left it
    n_rows, n_regimes = beta.shape
    for t in range(n_rows):
        for j in range(n_regimes):
            gamma = chain.alpha[t, j] * beta[t, j] * chain.is_counted[t]
            for c in range(rows.data.shape[1]):
                sums.totals[j, c] += gamma * rows.data[t, c]
            if has_labels:
                for i in range(n_regimes):
                    agreement = rows.label_weights[t, i] * gamma
                    sums.agreement[i, j] += if_greater(rows.label_codes[t], 0.0, agreement, 0.0)
