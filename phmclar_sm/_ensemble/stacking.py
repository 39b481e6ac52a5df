"""Weights for a mixture of predictions, from their scores on held-out labels."""

from .._common.arrays import Array

_MAX_LABELS = 100  # neighbouring labels are far from independent, so more count as this many
_PRIOR_LABELS = 30
_FLOOR = 1e-3  # added to a probability, so that one wrong label cannot decide the weights
_N_EM_STEPS = 100


def stack(likelihoods: Array, prior: Array) -> Array:
    """Return the weights w that maximise the mixture's log score plus a Dirichlet prior.

    With n labels that count as m, and a prior worth m0 labels, the objective is::

        (m / n) sum_t log(sum_c w_c L_ct)  +  m0 sum_c prior_c log w_c

    It is concave, and each step is the usual update of a mixture's weights. This is the stacking of
    predictive distributions of Yao, Vehtari, Simpson and Gelman (2018).

    Parameters
    ----------
    likelihoods : ndarray of shape (n_candidates, n)
        L: the probability that each candidate gave to each held-out label.
    prior : ndarray of shape (n_candidates,)
        The weights that hold without labels. They sum to one.
    """
    n_candidates, n_labels = likelihoods.shape
    if not n_labels:
        return prior
    likelihoods = likelihoods + _FLOOR
    label_weight = min(_MAX_LABELS / n_labels, 1)
    weights = 0.9 * prior + 0.1 / n_candidates  # a weight that starts at zero stays there
    for _ in range(_N_EM_STEPS):
        responsibilities = weights * (likelihoods @ (1 / (weights @ likelihoods)))
        counts = label_weight * responsibilities + _PRIOR_LABELS * prior
        weights = counts / counts.sum()
    return weights
