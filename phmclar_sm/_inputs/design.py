"""Which rows are modelled, and their regression terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.arrays import Array, offsets_of, ranges
from .._common.checks import listed
from .._common.warnings import warn
from .._samples.sample import Review, Sample
from .dataset import Dataset, NoRowsError
from .specification import Specification
from .time.timeline import Timeline

_BLOCK = 1 << 16


def nonlag_terms(trend: str, time: Array, exog: Array) -> Array:
    """The terms other than lags; ``time`` is one on the first row that has a regime."""
    columns = [np.ones(len(time))] * ("c" in trend) + [time] * ("t" in trend)
    return np.column_stack([*columns, exog])


@dataclass(frozen=True, eq=False)
class Design:
    """A dataset, cut into presamples and a ``Sample``."""

    data: Dataset  # without the rows that missing="drop" removes
    starts: Array  # each sequence's first modelled row; its end if it has none
    elapsed: Array  # modelled rows before that one
    sample: Sample
    presample: int = 0  # rows before a sequence's first modelled one that the sample holds too

    @property
    def ends(self) -> Array:
        """The row after each sequence."""
        return self.data.timeline.offsets[1:]

    @property
    def live(self) -> Array:
        """Which sequences have, or had, a modelled row."""
        return (self.starts < self.ends) | (self.elapsed > 0)

    @property
    def rows(self) -> Array:
        """The modelled rows of the dataset."""
        return ranges(self.starts, self.ends - self.starts)

    @property
    def firsts(self) -> Array:
        """Each sequence's first row in the sample."""
        return self.starts - self.presample * ((self.starts < self.ends) & (self.elapsed == 0))

    @property
    def sampled(self) -> Array:
        """The dataset's row for each row of the sample."""
        return ranges(self.firsts, self.ends - self.firsts)

    @property
    def modelled(self) -> slice | Array:
        """The modelled rows of the sample."""
        return (
            slice(None)
            if self.sample.is_presample is None
            else np.flatnonzero(~self.sample.is_presample)
        )

    def shares(self, terms: Array) -> Array:
        """Terms of a sum over the sample's rows, with a presample's on the row that follows it."""
        if self.sample.is_presample is None:
            return terms
        return np.add.reduceat(
            terms, np.append(0, np.flatnonzero(~self.sample.is_presample)[:-1] + 1)
        )

    @cached_property
    def timeline(self) -> Timeline:
        """The timeline of the modelled rows."""
        return self.data.timeline.select(self.rows)

    def time(self, rows: Array, owners: Array) -> Array:
        """The trend at some rows of the dataset, or past its end."""
        return rows + (1 + self.presample + self.elapsed - self.starts)[owners]

    def labels_at(self, rows: Array) -> Sample:
        """Only the labels of some rows of the dataset, which may lie outside the sample."""
        data, review = self.data, None
        if self.sample.review is not None:
            review = _review(data, rows, self.firsts[(self.elapsed == 0) & self.live])
        return replace(self.sample, label_codes=data.label_codes[rows], review=review)

    def refuse_impossible(self, llf_obs: Array, cause: str) -> None:
        """Name the first label that has probability zero."""
        impossible = np.isneginf(llf_obs)
        if impossible.any():
            row = int(np.argmax(impossible))
            weights = self.sample.label_table[self.sample.label_codes[row]]
            label = listed(name for name, w in zip(self.data.names.regimes, weights) if w > 0)
            place = self.data.timeline.describe(self.sampled[row])
            raise ValueError(
                f"The label {label} at {place} is impossible, given the "
                f"labels before it and {cause}"
            )

    def presample_moments(self, order: int) -> tuple[int, Array, Array]:
        """Count, mean and covariance of the complete presamples, oldest value first."""
        rows = self.starts[self.starts < self.ends, None] + np.arange(-order, 0)
        values = self.data.values[rows].reshape(len(rows), -1)
        values = values[~np.isnan(values).any(axis=1)]
        if not len(values):
            mean = np.tile(np.ma.masked_invalid(self.data.values).mean(axis=0).filled(0), order)
            return 0, mean, np.zeros((len(mean), len(mean)))
        centred = values - values.mean(axis=0)
        return len(values), values.mean(axis=0), centred.T @ centred / len(values)


def _first(flags: Array, starts: Array, ends: Array) -> Array:
    """The first flagged row in each range, or its end."""
    if flags.all():
        return starts
    flagged = np.append(np.flatnonzero(flags), len(flags))
    return np.minimum(flagged[np.searchsorted(flagged, starts)], ends)


def _any(columns: Array) -> Array:
    return reduce(np.logical_or, columns.T)  # far faster than along short rows


def _complete(columns: Array) -> Array:
    complete = np.ones(len(columns), bool)
    for column in columns.T:
        complete &= ~np.isnan(column)
    return complete


def _refuse_missing(data: Dataset, spec: Specification, starts: Array, firsts: Array) -> None:
    ends = data.timeline.offsets[1:]
    columns = [("exog_tvtp", data.drivers, starts, 'Fill it in, or pass missing="drop".')]
    if spec.missing == "raise":
        remedy = 'Fill it in, or pass missing="skip" or "drop".'
        columns += [("endog", data.values, firsts, remedy), ("exog", data.exog, starts, remedy)]
    for name, values, begin, remedy in columns:
        gaps = _first(~_complete(values), begin, ends) if values.shape[1] else ends
        if (gaps < ends).any():
            place = data.timeline.describe(gaps[gaps < ends][0])
            raise ValueError(f"{name} is missing (NaN) at {place}. {remedy}")


def _report_short(line: Timeline, short: Array, modelled: Array, hold_back: int) -> None:
    if not modelled.any():
        raise NoRowsError(
            f"endog has too few rows: the first {hold_back} values of a sequence are its presample "
            "(see order and hold_back), and no row follows them."
        )
    if short.any() and line.keys is not None:
        warn(
            f"{short.sum()} sequence(s) too short for a presample of {hold_back} and one more row "
            f"were left out: {listed(line.keys[short][:9])}.",
            ValueWarning,
        )


def _terms(data: Dataset, spec: Specification, rows: Array, origins: Any) -> Array:
    """The regression terms and the series, built in blocks to keep temporaries small."""
    fixed, d = spec.n_nonlag_terms, data.values.shape[1]
    out = np.empty((len(rows), fixed + (spec.order + 1) * d))
    for start in range(0, len(rows), _BLOCK):
        block, at = out[start : start + _BLOCK], rows[start : start + _BLOCK]
        time = at - origins[data.timeline.owner_of(at)] if "t" in spec.trend else at
        block[:, :fixed] = nonlag_terms(spec.trend, time, data.exog[at])
        for i, lag in enumerate([*range(1, spec.order + 1), 0]):
            block[:, fixed + i * d :][:, :d] = data.values.take(at - lag, axis=0)
    return out


def _lagged_terms(data: Dataset, spec: Specification, rows: Array, origins: Array) -> Array:
    time, trend = rows - origins[data.timeline.owner_of(rows)], spec.trend.replace("c", "")
    lags = range(1, spec.order + 1)
    return np.hstack([nonlag_terms(trend, time - lag, data.exog[rows - lag]) for lag in lags])


def _present(data: Dataset, spec: Specification, rows: Array) -> Array:
    """By [row, series]: whether a value, and the regressors and lags of its equation, are known."""
    missing = np.isnan(data.values)
    present = np.repeat(_complete(data.exog)[rows, None], missing.shape[1], axis=1)
    if spec.n_presample_regimes:
        lacking = offsets_of(~_complete(data.exog))
        present &= (lacking[rows] == lacking[rows - spec.hold_back])[:, None]
    if missing.any():
        lags = missing.any(axis=1, keepdims=True) if spec.cross_lags else missing
        absent = np.cumsum(lags, axis=0) - lags
        present &= ~missing[rows] & (absent[rows] == absent[rows - spec.hold_back])
    return present


def _review(data: Dataset, rows: Array, fresh: Array) -> Array:
    """The ``Review`` of some rows; ``fresh`` rows have no regime before them."""
    seen = data.reviewed | (data.label_codes > 0)
    after = np.where(data.label_codes > 0, Review.AFTER_LABEL, Review.AFTER_BLANK)
    review = np.roll(np.where(seen, after, Review.FIRST), 1)
    review[fresh] = Review.FIRST
    return (review * seen)[rows].astype(np.int8)


def build_design(data: Dataset, spec: Specification) -> Design:
    """Trim each sequence, set aside its presample and mark the rows that have a density."""
    line, history = data.timeline, data.history
    past = np.zeros_like(line.lengths) if history is None else history.rows
    elapsed = past if history is None else history.elapsed
    given = line.lengths > 0
    if spec.missing == "drop":
        kept = _complete(data.values) & _complete(data.exog) & _complete(data.drivers)
        kept[ranges(line.offsets[:-1], past)] = True
        data = data if kept.all() else data.select(np.flatnonzero(kept))
        line = data.timeline

    heads, ends = line.offsets[:-1], line.offsets[1:]
    firsts = _first(_any(~np.isnan(data.values)), heads, ends)
    lead = spec.n_presample_regimes
    starts = _first(_complete(data.drivers), np.minimum(firsts + spec.hold_back - lead, ends), ends)
    starts = np.minimum(starts + lead, ends)
    firsts, starts = (np.where(past > 0, heads + past, rows) for rows in (firsts, starts))
    modelled = starts < ends
    begins = starts - lead * (modelled & (past == 0))
    _refuse_missing(data, spec, begins, firsts)
    _report_short(line, given & ~modelled & (past == 0), modelled, spec.hold_back)

    rows, origins = ranges(begins, ends - begins), starts - elapsed - lead - 1
    present, terms = _present(data, spec, rows), _terms(data, spec, rows, origins)
    lagged = presample = None
    if lead:
        lagged, presample = (
            _lagged_terms(data, spec, rows, origins),
            rows < np.repeat(starts, ends - begins),
        )
        present[presample] = terms[presample] = lagged[presample] = 0
    carried = None
    if history is not None:
        laws = np.vstack([history.filtered, np.full(history.filtered.shape[1], np.nan)])
        carried = laws[np.where(past > 0, np.cumsum(past) - 1, -1)][modelled]
    sample = Sample(
        terms,
        _any(present),
        data.label_codes[rows],
        data.label_table,
        data.drivers[rows],
        offsets_of((ends - begins)[modelled]),
        carried,
        _review(data, rows, begins[modelled & (past == 0)])
        if spec.labelling == "selective"
        else None,
        present if data.names.vector_series else None,
        lagged,
        presample,
    )
    return Design(data, starts, elapsed, sample, lead)
