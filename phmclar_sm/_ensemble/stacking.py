"""Weights for a mixture of predictions, from their scores on held-out labels."""

from .._common.arrays import Array

_PRIOR_RUNS = 8
_FLOOR = 1e-3  # added to a probability, so that one wrong label cannot decide the weights
_N_EM_STEPS = 100


def stack(likelihoods: Array, n_runs: int, prior: Array) -> Array:
    """Return the weights w that maximise the mixture's log score plus a Dirichlet prior.

    Consecutive labels of one regime say little more than one of them does. So n labels in m such
    runs count as m. With a prior that is worth m0 runs, the objective is::

        (m / n) sum_t log(sum_c w_c L_ct)  +  m0 sum_c prior_c log w_c

    It is concave, and each step is the usual update of a mixture's weights. This is the stacking of
    predictive distributions of Yao, Vehtari, Simpson and Gelman (2018).

    Parameters
    ----------
    likelihoods : ndarray of shape (n_candidates, n)
        L: the probability that each candidate gave to each held-out label.
    n_runs : int
        m.
    prior : ndarray of shape (n_candidates,)
        The weights that hold without labels. They sum to one.
    """
    n_candidates, n_held_out = likelihoods.shape
    likelihoods = likelihoods + _FLOOR
    label_weight = n_runs / n_held_out
    weights = 0.9 * prior + 0.1 / n_candidates  # a weight that starts at zero stays there
    for _ in range(_N_EM_STEPS):
        responsibilities = weights * (likelihoods @ (1 / (weights @ likelihoods)))
        counts = label_weight * responsibilities + _PRIOR_RUNS * prior
        weights = counts / counts.sum()
    return weights
