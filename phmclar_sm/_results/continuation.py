"""The paths that carry on from a filtered sample, or from its presample."""

import numpy as np

from .._common.arrays import Array, offsets_of, ranges
from .._filtering.posterior import initial_distributions
from .._forecasting.gaps import through_gaps, within_gap
from .._forecasting.mixture import Mixture
from .._forecasting.origin import Origin
from .._forecasting.paths import Paths
from .._inputs.design import nonlag_terms
from .._inputs.future import Future
from .._kernels.states import pad_history
from .filter_output import FilterOutput


def _start(filtered: FilterOutput, lasts: Array, owners: Array, drivers: Array) -> Origin:
    """What is known after some rows, given the drivers of the rows that follow them."""
    design, spec, parts, params = filtered.design, filtered.spec, filtered.parts, filtered.params
    rows, k, size = (
        lasts[:, None] - np.arange(spec.order),
        parts.n_regimes,
        parts.n_regimes**parts.memory,
    )
    exog = filtered.carried_forward(design.data.exog, rows.ravel())
    terms = nonlag_terms(spec.trend, design.time(rows, owners[:, None]).ravel(), exog)
    values = filtered.carried_forward(design.data.values, rows)
    lags = parts.emissions.forecast_lags(params, values, terms.reshape(*rows.shape, terms.shape[1]))

    laws = filtered.filtered_at(lasts, filtered.remembered)
    matrices = parts.transitions.matrices(params, drivers)
    if size == 1:
        return Origin.known(initial_distributions(parts, params, matrices, laws), lags[:, 0])
    weights = laws[:, :, None] * matrices[:, np.arange(size) % k]
    initial = pad_history(parts.initial.distributions(params, matrices), size * k).reshape(
        -1, size, k
    )
    weights = np.where(np.isnan(weights), initial, weights).reshape(-1, k)
    lags = np.repeat(lags, size // lags.shape[1], axis=1).reshape(len(weights), -1)
    return Origin(size * np.arange(len(lasts) + 1), weights, lags)


def _paths(
    filtered: FilterOutput, lasts: Array, owners: Array, lengths: Array, *columns: Array
) -> Paths:
    """The ``lengths`` rows after some rows, whose columns are regressors, drivers and weights."""
    (exog, drivers, weights), offsets = columns, offsets_of(lengths)
    time = filtered.design.time(ranges(lasts + 1, lengths), np.repeat(owners, lengths))
    start = _start(filtered, lasts, owners, drivers[offsets[:-1]])
    terms = nonlag_terms(filtered.spec.trend, time, exog)
    return Paths(filtered.parts, filtered.params, start, offsets, terms, drivers, weights)


def _label_weights(filtered: FilterOutput, rows: Array) -> Array:
    """By [row, regime before, regime]."""
    parts, k = filtered.parts, filtered.parts.n_regimes
    labels = filtered.design.labels_at(rows)
    logs = parts.log_evidence(labels, slice(None), filtered.params[None], labels_only=True)[0]
    return np.exp(logs[np.arange(k * k) % len(logs)]).T.reshape(-1, k, k)


def beyond(
    filtered: FilterOutput, future: Future, name: str = "future_states"
) -> tuple[Paths, Array]:
    """The paths after the sample, and which of their rows are the future ones.

    They start from the last complete rows, and take in the values and labels that follow those.
    """
    design, data = filtered.design, filtered.design.data
    chosen = np.flatnonzero(future.timeline.lengths)
    anchors, counts = filtered.anchors[chosen], future.timeline.lengths[chosen]
    leads = design.ends[chosen] - 1 - anchors
    offsets, rows = offsets_of(leads + counts), ranges(anchors + 1, leads)
    shown, labels = ranges(offsets[:-1] + leads, counts), _label_weights(filtered, rows)

    def merged(lead: Array, ahead: Array) -> Array:
        out = np.empty((offsets[-1], *lead.shape[1:]))
        out[ranges(offsets[:-1], leads)], out[shown] = lead, ahead
        return out

    paths = _paths(
        filtered,
        anchors,
        chosen,
        leads + counts,
        merged(filtered.carried_forward(data.exog, rows), future.exog),
        merged(data.drivers[rows], future.drivers),
        merged(labels[:, 0], future.weights),
    )
    # The last rows need no Kalman step if, like a scenario, they only weigh their own regime.
    telling = ~np.isnan(data.values[rows]).all(axis=1) | (labels != labels[:, :1]).any(axis=(1, 2))
    owners, steps, taken = (
        np.repeat(np.arange(len(leads)), leads),
        ranges(0 * leads, leads),
        0 * leads,
    )
    np.maximum.at(taken, owners[telling], steps[telling] + 1)
    inside = steps < taken[owners]
    paths = through_gaps(paths, taken, data.values[rows[inside]], labels[inside])
    shown -= np.repeat(np.cumsum(taken), counts)
    _refuse_impossible(paths, shown, future, name)
    return paths, shown


def _last_rows(filtered: FilterOutput, chosen: Array, anchors: Array, kept: Array) -> list[Mixture]:
    """For some sequences, the law of their last ``kept`` rows given all that is known."""
    data, leads = filtered.design.data, filtered.design.ends[chosen] - 1 - anchors
    if not len(chosen):
        return []
    rows = ranges(anchors + 1, leads)
    labels, exog = _label_weights(filtered, rows), filtered.carried_forward(data.exog, rows)
    paths = _paths(filtered, anchors, chosen, leads, exog, data.drivers[rows], labels[:, 0])
    spans = map(slice, paths.offsets[:-1], paths.offsets[1:])
    return [
        within_gap(paths, s, data.values[rows[own]], labels[own], kept[s])
        for s, own in enumerate(spans)
    ]


def ragged_edge(filtered: FilterOutput) -> tuple[Array, list[Mixture]]:
    """The rows after each sequence's last complete one, and their law for each that has any."""
    lasts, owners = filtered.design.ends - 1, np.arange(len(filtered.design.ends))
    complete = filtered.anchors_at(lasts, owners, 1)
    chosen = np.flatnonzero(complete < lasts)
    anchors, kept = (
        filtered.anchors_at(complete[chosen], chosen, filtered.spec.order),
        (lasts - complete)[chosen],
    )
    return ranges(complete[chosen] + 1, kept), _last_rows(filtered, chosen, anchors, kept)


def last_regimes(filtered: FilterOutput, chosen: Array) -> Array:
    """Regime probabilities on some sequences' last rows, given values that the filter skips too."""
    design = filtered.design
    anchors, lasts = filtered.anchors[chosen], design.ends[chosen] - 1
    out = filtered.filtered_at(lasts)
    values = offsets_of(~np.isnan(design.data.values).all(axis=1))
    skipping = np.flatnonzero(values[lasts + 1] > values[np.minimum(anchors + 1, lasts) + 1])
    laws = _last_rows(filtered, chosen[skipping], anchors[skipping], np.ones_like(skipping))
    out[skipping] = np.reshape([law.probabilities for law in laws], (-1, out.shape[1]))
    return out


def from_start(filtered: FilterOutput, future: Future) -> tuple[Paths, Array]:
    """The paths that begin where the modelled rows do."""
    chosen = np.flatnonzero(future.timeline.lengths)
    lasts, counts = filtered.design.starts[chosen] - 1, future.timeline.lengths[chosen]
    paths = _paths(filtered, lasts, chosen, counts, future.exog, future.drivers, future.weights)
    shown = np.arange(counts.sum())
    _refuse_impossible(paths, shown, future, "states")
    return paths, shown


def _refuse_impossible(paths: Paths, shown: Array, future: Future, name: str) -> None:
    row = paths.first_impossible()
    if row is not None:
        raise ValueError(
            f"{name} is impossible at "
            f"{future.timeline.describe(int(np.searchsorted(shown, row)))}: "
            "the allowed transitions cannot reach that regime by then. Change the scenario."
        )
