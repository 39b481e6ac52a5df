"""Decide which rows are modelled, and build their regression terms.

Each sequence of a dataset falls into three stretches, of which any may be empty:

1. Leading rows that play no part, because the series or the drivers have not begun.
2. The presample: ``hold_back`` rows that supply the first lags, and on which the likelihood is
   conditional. After ``extend``, the rows of the ``History`` take its place.
3. The modelled rows. One that lacks a value, a lag or a regressor has a regime but no density.

The ``Sample`` holds the rows that have a regime. These are the modelled rows and, in the mean
form, the last ``order`` rows of the presample. Row numbers count the rows of the dataset, unless
they are said to be the sample's.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array, offsets_of, ranges, row_blocks
from .._common.checks import listed
from .._common.warnings import warn
from .._samples.sample import Review, Sample
from .dataset import Dataset, History, NoRowsError
from .rows import take_rows
from .specification import Specification
from .time.timeline import Timeline


def nonlag_terms(trend: str, time: Array, exog: Array) -> Array:
    """Return the terms other than lags: the constant and time, if in ``trend``, then ``exog``.

    ``time`` is 1 on the first row of a sequence that has a regime.
    """
    columns = {"c": np.ones(len(time)), "t": time}
    return np.column_stack([*(columns[term] for term in "ct" if term in trend), exog])


@dataclass(frozen=True, eq=False)
class Design:
    """A dataset, the sample that is made from it, and the correspondence between their rows.

    Attributes
    ----------
    dataset : Dataset
        The user's rows, without those that ``missing="drop"`` removes.
    starts : ndarray of int, shape (n_sequences,)
        The first modelled row of each sequence, or its end if it has none.
    n_earlier_rows : ndarray of int, shape (n_sequences,)
        How many rows of each sequence were modelled before that; zero except after ``extend``.
    sample : Sample
        The rows that have a regime. It leaves out the sequences that have no modelled row.
    n_presample_regimes : int
        How many rows of a presample have a regime: the order in the mean form, and otherwise 0.
    """

    dataset: Dataset
    starts: Array
    n_earlier_rows: Array
    sample: Sample
    n_presample_regimes: int = 0

    @property
    def ends(self) -> Array:
        """The row after the last of each sequence."""
        return self.dataset.timeline.offsets[1:]

    @property
    def has_started(self) -> Array:
        """Whether each sequence has a modelled row, here or in the earlier data."""
        return (self.starts < self.ends) | (self.n_earlier_rows > 0)

    @property
    def modelled_rows(self) -> Array:
        """The numbers of the modelled rows."""
        return ranges(self.starts, self.ends - self.starts)

    @property
    def sample_starts(self) -> Array:
        """The first row of each sequence that the sample holds, or its end if there is none."""
        has_presample = (self.starts < self.ends) & (self.n_earlier_rows == 0)
        return np.where(has_presample, self.starts - self.n_presample_regimes, self.starts)

    @property
    def sample_rows(self) -> Array:
        """The numbers of the rows that the sample holds."""
        return ranges(self.sample_starts, self.ends - self.sample_starts)

    def to_sample_rows(self, rows: Array, sequences: Array) -> Array:
        """Return the sample's number for each of ``rows`` of ``sequences``, if it holds the row."""
        shifts = offsets_of(self.ends - self.sample_starts)[:-1] - self.sample_starts
        return rows + shifts[sequences]

    @property
    def modelled_in_sample(self) -> slice | Array:
        """The index that selects the modelled rows from the sample's rows."""
        is_presample = self.sample.is_presample
        return slice(None) if is_presample is None else np.flatnonzero(~is_presample)

    @cached_property
    def timeline(self) -> Timeline:
        """The timeline of the modelled rows."""
        return self.dataset.timeline.select(self.modelled_rows)

    def require_modelled_rows(self, purpose: str) -> None:
        """Refuse to go on if no row is modelled, as when ``extend`` drops all its new rows."""
        if not self.sample.n_rows:
            raise ValueError(
                f"These results have no modelled row, so there is no {purpose}. "
                "Use append in place of extend to keep the earlier rows."
            )

    def sum_by_modelled_row(self, contributions: Array) -> Array:
        """Turn each sample row's contribution to a sum, such as llf, into each modelled row's.

        Those of a presample are added to the first modelled row of their sequence.
        """
        if self.sample.is_presample is None or not self.sample.n_rows:
            return contributions
        group_ends = np.flatnonzero(~self.sample.is_presample) + 1
        return np.add.reduceat(contributions, np.append(0, group_ends[:-1]))

    def time_trend(self, rows: Array, sequences: Array) -> Array:
        """Return the time trend on ``rows`` of ``sequences``; a row may lie past the end."""
        return (
            rows - _time_zero(self.starts, self.n_earlier_rows, self.n_presample_regimes)[sequences]
        )

    def labels_at(self, rows: Array) -> Sample:
        """Return a sample that holds the labels of any ``rows``. Use only its labels and review."""
        review = None
        if self.sample.review is not None:
            review = _review(
                self.dataset, self.sample_starts[(self.n_earlier_rows == 0) & self.has_started]
            )[rows]
        return replace(self.sample, label_codes=self.dataset.label_codes[rows], review=review)

    def refuse_impossible(self, llf_obs: Array, cause: str) -> None:
        """Raise an error that names the first label of probability zero, if there is one.

        ``llf_obs`` is the log-likelihood of each row of the sample. ``cause`` ends the message.
        """
        is_impossible = np.isneginf(llf_obs)
        if is_impossible.any():
            row = int(np.argmax(is_impossible))
            weights = self.sample.label_table[self.sample.label_codes[row]]
            labels = [
                label for label, weight in zip(self.dataset.names.regimes, weights) if weight > 0
            ]
            place = self.dataset.timeline.describe_row(self.sample_rows[row])
            raise ValueError(
                f"The label {listed(labels)} at {place} is impossible, given the "
                f"labels before it and {cause}"
            )

    def modelled_keys(self) -> list[Hashable]:
        """List the names of the sample's sequences, in order; none unless it is a panel."""
        timeline = self.timeline
        return [] if timeline.keys is None else list(timeline.keys[timeline.lengths > 0])

    def presample_moments(self, order: int) -> tuple[int, Array, Array]:
        """Estimate the normal distribution of the ``order`` values before the first modelled row.

        With x_s those values in sequence s, oldest first, and N sequences in which none is
        missing, the estimates are (Dama and Sinoquet, equation 16)::

            m = sum_s x_s / N
            V = sum_s (x_s - m)(x_s - m)' / N

        Returns
        -------
        n_presamples : int
            N. If it is zero, m repeats the means of the series, and V is zero.
        mean : ndarray of shape (order * n_series,)
        covariance : ndarray of shape (order * n_series, order * n_series)
        """
        n_series = self.dataset.values.shape[1]
        rows = self.starts[self.starts < self.ends, None] + np.arange(-order, 0)
        presamples = self.dataset.values[rows].reshape(len(rows), order * n_series)
        presamples = presamples[~np.isnan(presamples).any(axis=1)]
        if not len(presamples):
            mean = np.tile(np.ma.masked_invalid(self.dataset.values).mean(axis=0).filled(0), order)
            return 0, mean, np.zeros((len(mean), len(mean)))
        mean = presamples.mean(axis=0)
        centred = presamples - mean
        return len(presamples), mean, centred.T @ centred / len(presamples)


def _time_zero(starts: Array, n_earlier_rows: Array, n_presample_regimes: int) -> Array:
    """Return the row of each sequence at which the time trend would be zero."""
    return starts - n_earlier_rows - n_presample_regimes - 1


def _first_true(flags: Array, starts: Array, ends: Array) -> Array:
    """Return the first row with a true flag in each range ``start:end``, or else its end."""
    if flags.all():
        return starts
    flagged = np.append(np.flatnonzero(flags), len(flags))
    return np.minimum(flagged[np.searchsorted(flagged, starts)], ends)


def _any_in_row(flags: Array) -> Array:
    """Return ``flags.any(axis=1)``, by a loop that is far faster when there are few columns."""
    result = np.zeros(len(flags), bool)
    for column in flags.T:
        result |= column
    return result


def _has_nan(values: Array) -> Array:
    """Return whether each row of a matrix holds a NaN."""
    return _any_in_row(np.isnan(values))


def undropped_rows(dataset: Dataset, spec: Specification) -> Array:
    """Return the rows that ``missing="drop"`` leaves: the complete ones, and any history."""
    if spec.missing != "drop":
        return np.arange(len(dataset.y))
    is_dropped = _has_nan(dataset.values) | _has_nan(dataset.exog) | _has_nan(dataset.drivers)
    if dataset.history is not None:
        is_dropped[ranges(dataset.timeline.offsets[:-1], dataset.history.n_kept_rows)] = False
    return np.flatnonzero(~is_dropped)


def _find_starts(dataset: Dataset, spec: Specification, n_kept_rows: Array) -> tuple[Array, Array]:
    """Return each sequence's first row that has a value, and its first modelled row.

    Either is the sequence's end if there is no such row. In a sequence that begins with
    ``n_kept_rows`` rows of history, both are the first row after them.
    """
    begins = dataset.timeline.offsets[:-1]
    ends = dataset.timeline.offsets[1:]
    first_values = _first_true(_any_in_row(~np.isnan(dataset.values)), begins, ends)
    # A row can have a regime only once the drivers have begun too.
    earliest = np.minimum(first_values + spec.hold_back - spec.n_presample_regimes, ends)
    first_regimes = _first_true(~_has_nan(dataset.drivers), earliest, ends)
    starts = np.minimum(first_regimes + spec.n_presample_regimes, ends)
    has_history = n_kept_rows > 0
    first_new = begins + n_kept_rows
    return np.where(has_history, first_new, first_values), np.where(has_history, first_new, starts)


def _refuse_missing(
    dataset: Dataset, spec: Specification, sample_starts: Array, first_values: Array
) -> None:
    """Refuse a missing driver in the sample and, under ``missing="raise"``, any missing value."""
    ends = dataset.timeline.offsets[1:]

    def refuse_nan(argument: str, values: Array, starts: Array, options: str) -> None:
        first_nan = _first_true(_has_nan(values), starts, ends)
        if (first_nan < ends).any():
            place = dataset.timeline.describe_row(first_nan[first_nan < ends][0])
            raise ValueError(
                f"{argument} is missing (NaN) at {place}. Fill it in, or pass missing={options}."
            )

    if dataset.names.drivers:
        refuse_nan("exog_tvtp", dataset.drivers, sample_starts, '"drop"')
    if spec.missing == "raise":
        refuse_nan("endog", dataset.values, first_values, '"skip" or "drop"')
        refuse_nan("exog", dataset.exog, sample_starts, '"skip" or "drop"')


def _warn_of_short_sequences(timeline: Timeline, is_short: Array, hold_back: int) -> None:
    """Warn of the sequences of a panel that are too short to model."""
    if is_short.any() and timeline.keys is not None:
        warn(
            f"{is_short.sum()} sequence(s) too short for a presample of {hold_back} and one more "
            f"row were left out: {listed(timeline.keys[is_short])}.",
            ValueWarning,
        )


def _regression_data(dataset: Dataset, spec: Specification, rows: Array, time_zero: Array) -> Array:
    """Build ``Sample.data``: for each row t, the non-lag terms, y[t-1], ..., y[t-p], and y[t]."""
    n_series = dataset.values.shape[1]
    data = np.empty((len(rows), spec.n_nonlag_terms + (spec.order + 1) * n_series))
    for block in row_blocks(len(rows)):
        t = rows[block]
        time = t  # without a time trend, only its length matters
        if "t" in spec.trend:
            time = t - time_zero[dataset.timeline.sequence_of(t)]
        data[block, : spec.n_nonlag_terms] = nonlag_terms(spec.trend, time, dataset.exog[t])
        for i, lag in enumerate([*range(1, spec.order + 1), 0]):
            column = spec.n_nonlag_terms + i * n_series
            data[block, column : column + n_series] = dataset.values.take(t - lag, axis=0)
    return data


def _lagged_terms(dataset: Dataset, spec: Specification, rows: Array, time_zero: Array) -> Array:
    """Build ``Sample.lagged_terms``: the time trend and regressors of rows t-1, ..., t-p."""
    time = rows - time_zero[dataset.timeline.sequence_of(rows)]
    trend = spec.trend.replace("c", "")
    lags = range(1, spec.order + 1)
    return np.hstack([nonlag_terms(trend, time - lag, dataset.exog[rows - lag]) for lag in lags])


def _values_with_density(dataset: Dataset, spec: Specification, rows: Array) -> Array:
    """Mark the values that are known together with all the terms of their equation.

    Lags count back ``hold_back`` rows and not ``order``, so that models of different orders with
    the same ``hold_back`` use the same values. The result has shape ``(len(rows), n_series)``.
    """

    def follows_gap(is_missing: Array) -> Array:
        n_missing_before = np.cumsum(is_missing, axis=0) - is_missing
        return n_missing_before[rows] != n_missing_before[rows - spec.hold_back]

    lacks_value = np.isnan(dataset.values)
    lacks_exog = _has_nan(dataset.exog)[:, None]
    has_density = np.repeat(~lacks_exog.take(rows, axis=0), lacks_value.shape[1], axis=1)
    if spec.form == "mean":  # it also needs the regressors of the lags
        has_density &= ~follows_gap(lacks_exog)
    if lacks_value.any():
        lacks_lag = _any_in_row(lacks_value)[:, None] if spec.cross_lags else lacks_value
        has_density &= ~lacks_value[rows] & ~follows_gap(lacks_lag)
    return has_density


def _review(dataset: Dataset, chain_starts: Array) -> Array:
    """Return the ``Review`` of every row. The rows ``chain_starts`` have no regime before them."""
    has_label = dataset.label_codes > 0
    is_reviewed = dataset.reviewed | has_label
    review_of_next = np.where(has_label, Review.AFTER_LABEL, Review.AFTER_BLANK)
    review = np.roll(np.where(is_reviewed, review_of_next, Review.FIRST), 1)
    review[chain_starts] = Review.FIRST
    review[~is_reviewed] = Review.NONE
    return review.astype(np.int8)


def _last_filtered(history: History) -> Array:
    """Return the filtered probabilities on each sequence's last kept row; NaN if it has none."""
    last_rows = np.where(history.n_kept_rows > 0, np.cumsum(history.n_kept_rows) - 1, -1)
    return take_rows(history.filtered, last_rows, np.nan)


def comparable_across_orders(dataset: Dataset, spec: Specification, orders: list[int]) -> Dataset:
    """Blank the first labels and drivers, so that each of some orders models the same data.

    In the mean form, the chain starts ``order`` rows before the first modelled row. So a higher
    order would count more labels, and would start later where the drivers begin late.
    """
    kept_rows = undropped_rows(dataset, spec)
    kept = dataset.select(kept_rows)
    no_history = np.zeros_like(kept.timeline.lengths)
    _, starts = _find_starts(kept, replace(spec, order=max(orders)), no_history)
    steps_before_start = starts[kept.timeline.sequence_numbers] - np.arange(len(kept_rows))
    is_blank = np.zeros(len(dataset.y), bool)
    is_blank[kept_rows] = steps_before_start > min(orders)
    drivers = dataset.drivers.copy()
    if spec.missing != "drop":  # or else every row has its drivers
        drivers[steps_before_start > spec.order] = np.nan
    return replace(
        dataset,
        label_codes=dataset.label_codes * ~is_blank,
        reviewed=dataset.reviewed & ~is_blank,
        drivers=drivers,
    )


def build_design(dataset: Dataset, spec: Specification) -> Design:
    """Find the modelled rows of each sequence, and build their ``Sample``."""
    history = dataset.history
    had_rows = dataset.timeline.lengths > 0
    n_kept_rows = np.zeros(len(had_rows), int) if history is None else history.n_kept_rows
    n_earlier_rows = np.zeros(len(had_rows), int) if history is None else history.n_earlier_rows
    n_given_rows = len(dataset.y)
    if spec.missing == "drop":
        undropped = undropped_rows(dataset, spec)
        dataset = dataset.select(undropped) if len(undropped) < n_given_rows else dataset

    first_values, starts = _find_starts(dataset, spec, n_kept_rows)
    ends = dataset.timeline.offsets[1:]
    is_modelled = starts < ends
    has_presample = is_modelled & (n_kept_rows == 0)
    sample_starts = np.where(has_presample, starts - spec.n_presample_regimes, starts)
    _refuse_missing(dataset, spec, sample_starts, first_values)
    is_short = had_rows & ~is_modelled & (n_kept_rows == 0)
    # `extend` may be given only rows that are dropped, and the filter then stays where it was.
    only_dropped_rows = n_kept_rows.any() and len(dataset.y) < n_given_rows
    if not is_modelled.any() and not only_dropped_rows:
        raise NoRowsError(
            f"endog has too few rows: the first {spec.hold_back} values of a sequence are its "
            "presample (see order and hold_back), and no row follows them."
        )
    _warn_of_short_sequences(dataset.timeline, is_short, spec.hold_back)

    lengths = ends - sample_starts
    rows = ranges(sample_starts, lengths)
    time_zero = _time_zero(starts, n_earlier_rows, spec.n_presample_regimes)
    has_density = _values_with_density(dataset, spec, rows)
    data = _regression_data(dataset, spec, rows, time_zero)
    lagged_terms = is_presample = review = None
    if spec.n_presample_regimes:
        lagged_terms = _lagged_terms(dataset, spec, rows, time_zero)
        is_presample = rows < np.repeat(starts, lengths)
        for array in has_density, data, lagged_terms:
            array[is_presample] = 0  # the lags of these rows lie outside their sequence
    if spec.labelling == "selective":
        review = _review(dataset, sample_starts[has_presample])[rows]
    sample = Sample(
        data=data,
        has_density=_any_in_row(has_density),
        label_codes=dataset.label_codes[rows],
        label_table=dataset.label_table,
        drivers=dataset.drivers[rows],
        offsets=offsets_of(lengths[is_modelled]),
        previous_filtered=None if history is None else _last_filtered(history)[is_modelled],
        review=review,
        series_has_density=has_density if dataset.names.vector_series else None,
        lagged_terms=lagged_terms,
        is_presample=is_presample,
    )
    return Design(dataset, starts, n_earlier_rows, sample, spec.n_presample_regimes)
