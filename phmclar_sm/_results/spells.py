"""Turn regime probabilities into dated spells. It is the inverse of ``spell_labels``."""

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array

_COLUMNS = "start", "end", "label"


def _read_threshold(threshold: object, n_regimes: int) -> float:
    """Check a threshold. The likeliest regime has at least 1 / K, so a lower one does nothing."""
    value = checks.fraction(threshold, "threshold")
    if n_regimes > 1 and value < 1 / n_regimes:
        raise ValueError(
            f"threshold must be at least 1/{n_regimes} with {n_regimes} regimes, not {value}. It "
            "applies to every regime alike, and a spell can begin only for the likeliest. To call "
            "one regime earlier than that, compare its probability with a level of your own."
        )
    return value


def _regime_of_rows(probabilities: Array, is_first: Array, threshold: float) -> Array:
    """Return the regime that each row is called, shape (n_rows,).

    A row is decisive if its likeliest regime passes the threshold, or if it opens a sequence.
    Every row takes the likeliest regime of the latest decisive row.
    """
    is_decisive = is_first | (probabilities.max(axis=1) > threshold)
    rows = np.arange(len(probabilities))
    latest_decisive = np.maximum.accumulate(np.where(is_decisive, rows, 0))
    return probabilities.argmax(axis=1)[latest_decisive]


def find_spells(probabilities: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """Divide each sequence into spells of one regime.

    A sequence opens in its likeliest regime. A new spell begins on the first row where another
    regime is the likeliest and its probability exceeds the threshold.

    Parameters
    ----------
    probabilities : DataFrame of shape (n_rows, n_regimes)
        Indexed by time, or for a panel by (sequence, time). Each sequence's rows are in order of
        time. Rows with missing probabilities are left out.
    threshold : float
        As the user gave it.

    Returns
    -------
    DataFrame
        The ``start``, ``end`` and ``label`` of each spell; both bounds belong to it. For a panel,
        a first column, named as the first level of the index, holds the sequence.
    """
    threshold = _read_threshold(threshold, probabilities.shape[1])
    probabilities = probabilities.dropna()
    is_panel = probabilities.index.nlevels > 1
    sequences = np.zeros(len(probabilities), int)
    if is_panel:
        sequences, _ = pd.factorize(probabilities.index.get_level_values(0))
        by_sequence = np.argsort(sequences, kind="stable")
        probabilities = probabilities.iloc[by_sequence]
        sequences = sequences[by_sequence]

    is_first = np.diff(sequences, prepend=-1) != 0
    regimes = _regime_of_rows(probabilities.to_numpy(), is_first, threshold)
    is_start = is_first | (np.diff(regimes, prepend=-1) != 0)
    is_end = np.roll(is_start, -1)  # the last row takes the first's value, which is True

    index = probabilities.index
    times = index.get_level_values(-1)
    labels = pd.Categorical.from_codes(regimes[is_start], probabilities.columns)
    table = pd.DataFrame(dict(zip(_COLUMNS, [times[is_start], times[is_end], labels])))
    if is_panel:
        name = index.names[0]
        if name in _COLUMNS:
            raise ValueError(
                f"The panel's sequences are called {name!r}, as a column of the spells is. Rename "
                "that level of the index."
            )
        table.insert(0, "sequence" if name is None else name, index.get_level_values(0)[is_start])
    return table
