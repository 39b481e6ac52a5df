"""The table of ``time_to``: how long it is from each row until the chain is in a regime."""

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._forecasting.first_passage import FirstPassage
from .._inputs.labels.regimes import read_regime_mask
from .filter_output import FilterOutput

_MAX_WITHIN = 2**40  # steps; far more than any use, and still exact as a float
_MAX_BLOCK_ENTRIES = 1 << 18  # of the matrices in use at once; a quantile keeps 50 powers of each


def _check_future_drivers(exog_tvtp: object, has_drivers: bool) -> None:
    """Check that ``exog_tvtp`` is "hold" for a model with drivers, and None for any other."""
    if exog_tvtp is None:
        if has_drivers:
            raise ValueError(
                'time_to does not know the future of exog_tvtp. Pass exog_tvtp="hold" to keep the '
                "drivers at each row's own values, or for a path of your own, use "
                "get_forecast(exog_tvtp=...).regime_probabilities."
            )
    elif not has_drivers:
        raise ValueError("exog_tvtp was given to time_to, but the model has none.")
    elif not (isinstance(exog_tvtp, str) and exog_tvtp == "hold"):
        raise ValueError(
            'In time_to, exog_tvtp must be "hold". For a path of your own, use '
            "get_forecast(exog_tvtp=...).regime_probabilities."
        )


def _summarise(
    passage: FirstPassage, probabilities: Array, within: int | None, alpha: float
) -> pd.DataFrame:
    """Compute the columns of the table for some rows."""
    columns = {
        "mean": passage.mean(probabilities),
        "median": passage.quantile(probabilities, 0.5),
        "lower": passage.quantile(probabilities, alpha / 2),
        "upper": passage.quantile(probabilities, 1 - alpha / 2),
    }
    if within is not None:
        columns["probability"] = passage.probability_within(probabilities, within)
    return pd.DataFrame(columns)


def time_to(
    filter_output: FilterOutput, regime: object, within: int | None, alpha: float, exog_tvtp: object
) -> pd.DataFrame:
    """Compute the table of ``PHMCLARResults.time_to``, here or for one partition on Dask."""
    names = filter_output.spec.names
    alpha = checks.fraction(alpha, "alpha")
    if within is not None:
        within = checks.integer(within, "within", 0, _MAX_WITHIN)
    _check_future_drivers(exog_tvtp, bool(names.drivers))
    targets = read_regime_mask(regime, names.regimes, names.aliases)
    targets = filter_output.parts.state_map.from_labels(targets)

    filtered = filter_output.subregime_probabilities("filtered")
    matrices = filter_output.posterior.transition_matrices
    n_blocks = 1
    if names.drivers:  # each row keeps the matrix that led into it
        matrices = matrices[filter_output.design.modelled_in_sample]
        n_blocks += matrices.size // _MAX_BLOCK_ENTRIES
    blocks = zip(np.array_split(matrices, n_blocks), np.array_split(filtered, n_blocks))
    table = pd.concat(
        _summarise(FirstPassage(transitions, targets), probabilities, within, alpha)
        for transitions, probabilities in blocks
    )
    return table.set_axis(filter_output.design.timeline.index)
