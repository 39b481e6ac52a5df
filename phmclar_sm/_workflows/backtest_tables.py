"""Arranging a backtest's output in tables, and scoring its nowcasts."""

from itertools import compress

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array
from .._common.checks import listed
from .._common.warnings import warn
from .._inputs.dataset import Dataset
from .._inputs.time.timeline import Timeline
from .backtest_results import Backtest, quantile_column
from .origin_forecasts import FORECAST_COLUMNS, OriginForecasts


def _append_complement(probabilities: Array) -> Array:
    """Add the column that makes each row sum to one."""
    return np.column_stack([probabilities, 1 - probabilities.sum(axis=1)])


def _brier_score(output: OriginForecasts, data: Dataset, selective: bool) -> float:
    """Compute the Brier score of the nowcasts on the rows that have a single label.

    It is the mean over rows of ``sum_k (p_k - 1{label = k})**2 / 2``, half of Brier's (1950)
    definition. Under selective labelling, ``p_k`` is the probability that the row gets label k,
    and "no label" is one more category, so that reviewed blank rows are scored too.
    """
    is_single_label = np.count_nonzero(data.label_table, axis=1) == 1  # by label code
    is_single_label[0] = False  # the code of a row without a label
    single_codes = np.unique(data.label_codes[is_single_label[data.label_codes]])
    has_labels = data.label_table[single_codes].any(axis=0)  # by regime

    codes = data.label_codes[output.nowcast_rows]
    is_scored = is_single_label[codes]
    outcomes = data.label_table[codes]
    probabilities = output.label_probabilities
    if selective:
        is_blank = codes == 0
        is_scored |= is_blank & data.reviewed[output.nowcast_rows]
        outcomes = _append_complement(np.where(is_blank[:, None], 0, outcomes))
        probabilities = _append_complement(probabilities)
        warn(
            "Under selective labelling a blank row's regime is not known, so the Brier score is "
            "that of the record: the probability of each label, or of none, on every reviewed row. "
            "It scores the regimes themselves only if no spell was missed.",
            ValueWarning,
        )
    elif has_labels.sum() == 1 and len(has_labels) > 1:
        labelled = compress(data.names.regimes, has_labels)
        warn(
            f"Every single label names {listed(labelled)}, so false alarms "
            "cannot be scored, and the Brier score is NaN. Label the others, or pass "
            'labelling="selective".',
            ValueWarning,
        )
        return np.nan
    errors = ((probabilities - outcomes) ** 2)[is_scored].sum(axis=1) / 2
    return float(errors.mean()) if len(errors) else np.nan


def _origin_index(timeline: Timeline, rows: Array, *inner_levels: pd.Index) -> pd.Index:
    """Index some rows by sequence (in a panel), by origin, and by any inner levels."""
    levels = [timeline.times[rows].rename("origin"), *inner_levels]
    if timeline.keys is not None:
        levels.insert(0, timeline.keys[timeline.sequence_of(rows)])
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def _forecast_table(
    output: OriginForecasts, data: Dataset, quantile_levels: tuple[float, ...]
) -> pd.DataFrame:
    """Build ``Backtest.forecasts``, which has a row for each origin, step and series."""
    order = np.lexsort((output.target_rows, output.origin_rows))
    origin_rows = np.repeat(output.origin_rows[order], len(data.names.series))
    target_rows = np.repeat(output.target_rows[order], len(data.names.series))
    inner_levels = [pd.Index(target_rows - origin_rows, name="step")]
    if data.names.vector_series:
        inner_levels.append(pd.Index(data.names.series * len(order), name="series"))
    columns = [*FORECAST_COLUMNS, *map(quantile_column, quantile_levels)]
    values = output.forecasts[order].reshape(-1, len(columns))
    table = pd.DataFrame(values, _origin_index(data.timeline, origin_rows, *inner_levels), columns)
    table.insert(0, "date", data.timeline.times[target_rows])
    return table


def tabulate(
    output: OriginForecasts,
    data: Dataset,
    steps: int,
    quantile_levels: tuple[float, ...],
    selective: bool,
) -> Backtest:
    """Build the user's results from the output at all origins, and the whole sample."""
    order = np.argsort(output.nowcast_rows)
    rows = output.nowcast_rows[order]
    index = _origin_index(data.timeline, rows)
    regimes = pd.Index(data.names.regimes, tupleize_cols=False)
    return Backtest(
        forecasts=_forecast_table(output, data, quantile_levels),
        nowcasts=pd.DataFrame(output.nowcasts[order], index, regimes),
        brier=_brier_score(output, data, selective),
        steps=steps,
        levels=quantile_levels,
        series=data.names.vector_series,
        labels=data.label_codes[rows],
    )
