"""Regression densities, label weights and weighted moments on vectors of rows."""

from typing import Any

from .jit import helper
from .lanes import exp, if_greater, keep_loops_rolled, log, spread


@helper
def _residual(data: Any, coef: Any, t: int, regime: int) -> Any:
    keep_loops_rolled()
    m = coef.shape[1]
    residual = data[t, m]
    for c in range(m):
        residual -= coef[regime, c] * data[t, c]
    return residual


@helper
def densities(rows: Any, law: Any, student: bool, labels: Any, noise: Any, out: Any) -> Any:
    """Write density times label weight, over the row's largest; return the logs taken out."""
    data, observed, counted = rows
    coef, precision, log_norm, inverse_df = law
    (labelled, base), (floor, gain) = labels, noise
    keep_loops_rolled()
    n, k = out.shape
    power = 0.5 + 0.5 / inverse_df
    taken = spread(0.0)
    for t in range(n):
        top = spread(-1e300)
        for j in range(k):
            residual = _residual(data, coef, t, j)
            distance = residual * residual * precision[j]
            penalty = power * log(1.0 + inverse_df * distance) if student else 0.5 * distance
            value = observed[t] * (log_norm[j] - penalty)
            if len(base):
                value = if_greater(floor[j] + gain * base[t, j], 0.0, value, -1e300)
            out[t, j] = value
            top = if_greater(value, top, value, top)
        for j in range(k):
            value = exp(out[t, j] - top)
            if len(base):
                value *= if_greater(labelled[t], 0.0, floor[j] + gain * base[t, j], 1.0)
            out[t, j] = value
        taken += counted[t] * top
    return taken


@helper
def moments(rows: Any, law: Any, student: bool, filtered: Any, message: Any, sums: Any) -> None:
    """Add up the regression sums of ``SufficientStats``."""
    data, observed, counted = rows
    coef, precision, _, inverse_df = law
    count, weight, gram, cross, square, log_kernel = sums
    keep_loops_rolled()
    k, m = coef.shape
    for t in range(len(data)):
        used = observed[t] * counted[t]
        for j in range(k):
            share = filtered[t, j] * message[t, j] * used
            residual = _residual(data, coef, t, j)
            count[j] += share
            if student:
                inflation = 1.0 + inverse_df * residual * residual * precision[j]
                log_kernel[0] += share * log(inflation)
                share *= (1.0 + inverse_df) / inflation
                weight[j] += share
            weighted = share * residual
            square[j] += weighted * residual
            for c in range(m):
                cross[j, c] += weighted * data[t, c]
            for c in range(gram.shape[1]):
                term = share * data[t, c]
                for e in range(c + 1):
                    gram[j, c, e] += term * data[t, e]
    for j in range(k):
        if not student:
            weight[j] = count[j]
        for c in range(gram.shape[1]):
            for e in range(c):
                gram[j, e, c] = gram[j, c, e]


@helper
def identify(rows: Any, labels: Any, filtered: Any, message: Any, sums: Any) -> None:
    """Add up what tells regimes apart: the labels and the data that fall on each."""
    data, _, counted = rows
    labelled, base = labels
    keep_loops_rolled()
    agreement, totals = sums
    for t in range(len(data)):
        for j in range(len(totals)):
            share = filtered[t, j] * message[t, j] * counted[t]
            for c in range(data.shape[1]):
                totals[j, c] += share * data[t, c]
            for i in range(len(totals) if len(base) else 0):
                agreement[i, j] += if_greater(labelled[t], 0.0, base[t, i] * share, 0.0)
