"""Building the ``FuturePaths`` that continue a filtered sample, or that start from its presample.

A sequence's *origin row* is the last row of its latest run of p complete rows. The later rows
are its *gap*: they lack some values, so they go through the filter of ``_forecasting/gaps.py``.
Rows are those of the dataset, unless they are said to be rows of the paths.
"""

import numpy as np

from .._common.arrays import Array, any_observed, offsets_of, ranges
from .._filtering.posterior import initial_distributions
from .._forecasting.gaps import Gap, filter_through_gaps, smooth_gap
from .._forecasting.mixture import Mixture
from .._forecasting.origin import Origin
from .._forecasting.paths import FuturePaths
from .._inputs.design import nonlag_terms
from .._inputs.future import Future
from .._kernels.states import pad_history
from .filtered_sample import FilteredSample


def _origin(
    filtered: FilteredSample, sequences: Array, origin_rows: Array, drivers: Array
) -> Origin:
    """Collect the lags and the next regime's distribution after a row of each of some sequences.

    ``drivers`` are those of the next rows. Where the chain has not begun, the next regime has the
    initial distribution.
    """
    design = filtered.design
    parts = filtered.parts
    params = filtered.params
    lag_rows = origin_rows[:, None] - np.arange(filtered.spec.order)
    time = design.time_trend(lag_rows, sequences[:, None])
    exog = filtered.fill_missing(design.dataset.exog, lag_rows.ravel())
    terms = nonlag_terms(filtered.spec.trend, time.ravel(), exog)
    terms = terms.reshape(*lag_rows.shape, terms.shape[1])
    values = filtered.fill_missing(design.dataset.values, lag_rows)
    lags = parts.emissions.forecast_lags(params, values, terms)

    probabilities = filtered.filtered_at(origin_rows, filtered.n_remembered_states)
    matrices = parts.transitions.matrices(params, drivers)
    n_histories = parts.n_states // parts.n_regimes
    if n_histories == 1:
        next_regime = initial_distributions(parts, params, matrices, probabilities)
        return Origin.known(next_regime, lags[:, 0])

    # The origin has a component for each history of regimes that the model remembers.
    weights = probabilities[:, :, None] * matrices[:, parts.state_map.regime[:n_histories]]
    initial = pad_history(parts.initial.distributions(params, matrices), parts.n_states)
    weights = np.where(np.isnan(weights), initial.reshape(-1, *weights.shape[1:]), weights)
    weights = weights.reshape(-1, parts.n_regimes)
    lags = np.repeat(lags, n_histories // lags.shape[1], axis=1).reshape(len(weights), -1)
    return Origin(n_histories * np.arange(len(sequences) + 1), weights, lags)


def _paths_after(
    filtered: FilteredSample,
    sequences: Array,
    origin_rows: Array,
    lengths: Array,
    exog: Array,
    drivers: Array,
    scenario: Array,
) -> FuturePaths:
    """Build the paths over ``lengths`` rows after each origin row, given those rows' inputs."""
    offsets = offsets_of(lengths)
    origin = _origin(filtered, sequences, origin_rows, drivers[offsets[:-1]])
    time = filtered.design.time_trend(
        ranges(origin_rows + 1, lengths), np.repeat(sequences, lengths)
    )
    terms = nonlag_terms(filtered.spec.trend, time, exog)
    return FuturePaths(filtered.parts, filtered.params, origin, offsets, terms, drivers, scenario)


def _label_weights(filtered: FilteredSample, rows: Array) -> Array:
    """Compute P(label | previous regime, regime), shape (n_rows, n_regimes, n_regimes)."""
    parts = filtered.parts
    labels = filtered.design.labels_at(rows)
    by_state = parts.log_evidence(labels, slice(None), filtered.params[None], labels_only=True)[0]
    # The first K^2 states are the pairs of regimes. Without a memory, the K states repeat.
    by_pair = by_state[np.arange(parts.n_regimes**2) % parts.n_states]
    return np.exp(by_pair).T.reshape(-1, parts.n_regimes, parts.n_regimes)


def _refuse_impossible(
    paths: FuturePaths, future_rows: Array, future: Future, argument: str
) -> None:
    """Raise an error that names the first future row at which the scenario is impossible."""
    row = paths.first_impossible_row()
    if row is not None:
        raise ValueError(
            f"{argument} is impossible at "
            f"{future.timeline.describe_row(int(np.searchsorted(future_rows, row)))}: "
            "the allowed transitions cannot reach that regime by then. Change the scenario."
        )


def forecast_paths(
    filtered: FilteredSample, future: Future, argument: str = "future_states"
) -> tuple[FuturePaths, Array]:
    """Build the paths after the sample, given all its values and labels.

    ``argument`` is the name under which the user passed the scenario.

    Returns
    -------
    paths : FuturePaths
        For the sequences that have future rows. They may begin with the last rows of a gap.
    future_rows : (n_future_rows,)
        The row of the paths for each row of ``future``.
    """
    data = filtered.design.dataset
    sequences = np.flatnonzero(future.timeline.lengths)
    n_steps = future.timeline.lengths[sequences]
    origin_rows = filtered.origin_rows[sequences]
    gap_lengths = filtered.design.ends[sequences] - 1 - origin_rows
    gap_rows = ranges(origin_rows + 1, gap_lengths)
    label_weights = _label_weights(filtered, gap_rows)

    # The paths first run over each sequence's gap, and then its future rows.
    offsets = offsets_of(gap_lengths + n_steps)
    future_rows = ranges(offsets[:-1] + gap_lengths, n_steps)

    def join(in_gap: Array, in_future: Array) -> Array:
        joined = np.empty((offsets[-1], in_gap.shape[1]))
        joined[ranges(offsets[:-1], gap_lengths)] = in_gap
        joined[future_rows] = in_future
        return joined

    exog = join(filtered.fill_missing(data.exog, gap_rows), future.exog)
    drivers = join(data.drivers[gap_rows], future.drivers)
    scenario = join(label_weights[:, 0], filtered.parts.state_map.from_labels(future.label_weights))
    paths = _paths_after(
        filtered, sequences, origin_rows, gap_lengths + n_steps, exog, drivers, scenario
    )

    # A row with no value, and a label that depends only on its own regime, acts as a scenario.
    # So the Kalman filter runs only up to the last row of any other kind.
    has_value = any_observed(data.values[gap_rows])
    depends_on_previous = (label_weights != label_weights[:, :1]).any(axis=(1, 2))
    needs_filter = has_value | depends_on_previous
    gap_of_row = np.repeat(np.arange(len(sequences)), gap_lengths)
    step_in_gap = gap_rows - origin_rows[gap_of_row]  # from one
    n_filtered = np.zeros_like(gap_lengths)
    np.maximum.at(n_filtered, gap_of_row[needs_filter], step_in_gap[needs_filter])
    is_filtered = step_in_gap <= n_filtered[gap_of_row]
    values = data.values[gap_rows[is_filtered]]
    paths = filter_through_gaps(paths, n_filtered, values, label_weights[is_filtered])
    future_rows -= np.repeat(np.cumsum(n_filtered), n_steps)

    _refuse_impossible(paths, future_rows, future, argument)
    return paths, future_rows


def paths_from_start(filtered: FilteredSample, future: Future) -> tuple[FuturePaths, Array]:
    """Build the paths that start from the presample. The result is as in ``forecast_paths``."""
    sequences = np.flatnonzero(future.timeline.lengths)
    n_steps = future.timeline.lengths[sequences]
    origin_rows = filtered.design.starts[sequences] - 1
    scenario = filtered.parts.state_map.from_labels(future.label_weights)
    paths = _paths_after(
        filtered, sequences, origin_rows, n_steps, future.exog, future.drivers, scenario
    )
    future_rows = np.arange(n_steps.sum())
    _refuse_impossible(paths, future_rows, future, "states")
    return paths, future_rows


def gaps_after(filtered: FilteredSample, sequences: Array, origin_rows: Array) -> list[Gap]:
    """Collect the rows after the origin row of each of some sequences."""
    if not len(sequences):
        return []
    data = filtered.design.dataset
    gap_lengths = filtered.design.ends[sequences] - 1 - origin_rows
    gap_rows = ranges(origin_rows + 1, gap_lengths)
    values = data.values[gap_rows]
    label_weights = _label_weights(filtered, gap_rows)
    exog = filtered.fill_missing(data.exog, gap_rows)
    drivers = data.drivers[gap_rows]
    paths = _paths_after(
        filtered, sequences, origin_rows, gap_lengths, exog, drivers, label_weights[:, 0]
    )
    slices = map(slice, paths.offsets[:-1], paths.offsets[1:])
    return [Gap(paths, s, values[rows], label_weights[rows]) for s, rows in enumerate(slices)]


def find_ragged_edges(filtered: FilteredSample) -> tuple[Array, Array, Array]:
    """Find the sequences whose last row lacks a value.

    Returns their numbers, their origin rows, and how many rows follow their last complete one.
    """
    last_rows = filtered.design.ends - 1
    complete_rows = filtered.last_complete_rows(last_rows, np.arange(len(last_rows)), window=1)
    ragged = np.flatnonzero(complete_rows < last_rows)
    origin_rows = filtered.last_complete_rows(complete_rows[ragged], ragged, filtered.spec.order)
    return ragged, origin_rows, (last_rows - complete_rows)[ragged]


def nowcast_ragged_edges(filtered: FilteredSample) -> tuple[Array, list[Mixture]]:
    """Nowcast the rows after each sequence's last complete row.

    Returns those rows, and their distribution for each sequence that has any.
    """
    sequences, origin_rows, n_rows = find_ragged_edges(filtered)
    rows = ranges(filtered.design.ends[sequences] - n_rows, n_rows)
    gaps = gaps_after(filtered, sequences, origin_rows)
    return rows, [smooth_gap(gap, n) for gap, n in zip(gaps, n_rows)]


def last_regime_probabilities(filtered: FilteredSample, sequences: Array) -> Array:
    """Compute the regime probabilities of some sequences' last rows, given every observed value.

    The ordinary filter skips a value whose lags are missing, so a gap that has one is smoothed.
    """
    origin_rows = filtered.origin_rows[sequences]
    last_rows = filtered.design.ends[sequences] - 1
    probabilities = filtered.filtered_at(last_rows)
    rows_with_values = np.cumsum(any_observed(filtered.design.dataset.values))
    first_gap_rows = np.minimum(origin_rows + 1, last_rows)  # these still have all their lags
    skips = np.flatnonzero(rows_with_values[last_rows] > rows_with_values[first_gap_rows])
    for position, gap in zip(skips, gaps_after(filtered, sequences[skips], origin_rows[skips])):
        probabilities[position] = smooth_gap(gap, n_rows=1).probabilities[0]
    return probabilities
