"""What a backtest computes at each origin: a fit, a nowcast and forecasts."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.arrays import Array, offsets_of, ranges
from .._common.warnings import CapturedWarning, capture_warnings
from .._forecasting.mixture import Mixture
from .._inputs.dataset import ROW_FIELDS, Dataset, History
from .._inputs.design import build_design
from .._inputs.future import Future
from .._inputs.specification import Specification
from .._models.model import PHMCLARModel
from .._parts.records import Params
from .._results.continuation import forecast_paths, last_regime_probabilities
from .._results.filter_output import FilterOutput
from .._samples.sample import compact_labels
from .information_sets import InformationSets
from .label_probabilities import selective_label_probabilities
from .origins import NEVER
from .releases import DelayedReleases

FORECAST_COLUMNS = "mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "outcome", "crps"
_INTERVAL_LEVELS = 0.025, 0.975
_MAX_TAIL_ROWS = 1 << 20  # filtered at once, roughly; it bounds the memory in use


class OriginForecasts(NamedTuple):
    """The nowcasts and forecasts made at some origins. Rows are those of the whole sample.

    Attributes
    ----------
    nowcast_rows : ndarray of shape (n_nowcasts,)
        The rows at the origins: one for each sequence that has a row at that time.
    nowcasts : ndarray of shape (n_nowcasts, n_regimes)
        The regime probabilities of those rows, given what was known there.
    label_probabilities : ndarray of shape (n_nowcasts, n_regimes)
        The probability that those rows get each label. Only under selective labelling does it
        differ from the nowcast.
    had_labels : ndarray of shape (n_nowcasts, n_regimes)
        Whether the fit had seen a label of each regime.
    origin_rows, target_rows : ndarray of shape (n_forecasts,)
        The row that each forecast is made from, and the row that it is for.
    forecasts : ndarray of shape (n_forecasts, n_series, n_columns)
        The ``FORECAST_COLUMNS``, followed by any quantiles.
    """

    nowcast_rows: Array
    nowcasts: Array
    label_probabilities: Array
    had_labels: Array
    origin_rows: Array
    target_rows: Array
    forecasts: Array


def _hide_unfitted_labels(data: Dataset, spec: Specification) -> Dataset:
    """Hide the labels of regimes that had none when the model was fitted.

    Under selective labelling or label errors, the fit has no model for such a label.
    """
    if spec.labelling == "selective":
        had_labels = spec.in_use
    elif spec.label_error != 0:
        had_labels = spec.parts.labels.in_use
    else:
        return data
    is_possible = data.label_table @ had_labels > 0
    is_kept = (data.label_codes == 0) | is_possible[data.label_codes]
    labels = compact_labels(np.where(is_kept, data.label_codes, 0), data.label_table)
    return replace(data, reviewed=data.reviewed & is_kept, **labels)


def _run_filter(data: Dataset, spec: Specification, params: Params) -> FilterOutput:
    """Filter some rows with the parameters of an earlier fit."""
    with capture_warnings():
        design = build_design(_hide_unfitted_labels(data, spec), spec)
        filtered = FilterOutput(design, spec, params)
    design.refuse_impossible(filtered.posterior.llf_obs, "the fitted transitions.")
    return filtered


@dataclass(frozen=True, eq=False)
class OriginForecaster:
    """Fits a model to what was known at an origin, and forecasts from there.

    Attributes
    ----------
    information : InformationSets
        The data, and when they became known.
    spec : Specification
        The model.
    steps : int
        How far to forecast.
    quantile_levels : tuple of float
        The quantiles to forecast, apart from the 95% interval.
    fit_kwargs : dict
        Arguments for every fit.
    fixed : dict
        The values of the fixed parameters, by name.
    """

    information: InformationSets
    spec: Specification
    steps: int
    quantile_levels: tuple[float, ...]
    fit_kwargs: dict[str, Any]
    fixed: dict[str, float]

    def run_block(
        self, origins: Array, on_progress: Callable[[int], object]
    ) -> tuple[list[OriginForecasts], list[CapturedWarning]]:
        """Fit at the first origin, and forecast from all. Also return the fit's warnings.

        ``on_progress`` is called with the number of origins that have just been done.
        """
        information = self.information
        window_start = information.window_start(origins[0])
        with information.naming_failures(origins[0]), capture_warnings() as notices:
            spec, params = self._fit(window_start, origins[0])
        if len(origins) > 1:
            with suppress(ValueError):  # the loop below then finds the origin at fault
                if outputs := self._in_one_pass(window_start, origins, spec, params):
                    on_progress(len(origins))
                    return outputs, notices
        outputs = []
        for origin in origins:
            with information.naming_failures(origin):
                outputs.append(self._at_origin(window_start, origin, spec, params))
            on_progress(1)
        return outputs, notices

    def _fit(self, window_start: int, origin: int) -> tuple[Specification, Params]:
        """Fit to what was known at an origin. Return that fit's specification and estimates."""
        information = self.information
        data, rows = information.known_at(window_start, origin)
        spec = self.spec.without_seen_labels()
        if window_start > 0 and not isinstance(spec.initial, str):
            _, all_rows = information.known_at(0, origin)
            sequences = information.data.timeline.sequence_of(np.setdiff1d(all_rows, rows))
            if data.timeline.lengths[sequences].any():
                # The user's initial distribution is that of a row which has left the window.
                spec = replace(spec, initial="auto")
        with capture_warnings():  # no warning that a sequence which has just begun is short
            model = PHMCLARModel._from_dataset(data, spec)
        return model._spec, model.fit_constrained(self.fixed, **self.fit_kwargs)._params

    def _at_origin(
        self, window_start: int, origin: int, spec: Specification, params: Params
    ) -> OriginForecasts:
        """Filter all that was known at one origin, and forecast from there."""
        data, rows = self.information.known_at(window_start, origin)
        filtered = _run_filter(data, spec, params)
        last_rows = rows[filtered.design.ends - 1]
        is_nowcast = np.isin(last_rows, self.information.releases.nowcast_rows(origin))
        return self._forecast(filtered, last_rows, is_nowcast)

    def _in_one_pass(
        self, window_start: int, origins: Array, spec: Specification, params: Params
    ) -> list[OriginForecasts] | None:
        """Compute ``_at_origin`` for a whole block, in time linear in the number of rows.

        The filter looks only backwards, so the origins can share one forward pass. They differ
        only in their last few rows, where labels and values are still delayed. Those tails are
        filtered again, as the sequences of one panel.

        Return None if there are vintages, which may differ on every row. Do so too if a regressor
        or a starting lag of a forecast is missing, since its replacement could then come from
        rows after the origin.
        """
        releases = self.information.releases
        labels = self.information.labels
        if not isinstance(releases, DelayedReleases):
            return None
        rows = releases.rows_between(window_start, origins[-1])
        data = labels.hide_unknown(releases.data.select(rows), rows, NEVER - 1)
        if np.isnan(data.exog).any():
            return None
        shared_pass = _run_filter(data, spec, params)
        modelled_rows = shared_pass.design.modelled_rows
        last_rows = modelled_rows[np.isin(releases.time_ranks[rows[modelled_rows]], origins)]

        # A tail holds the origin's own row, and every row whose values or label are incomplete.
        tail_starts = last_rows + 1 - max(releases.delays.max(), 1)
        first_unknown = labels.first_unknown_rows(
            releases.data,
            rows,
            last_rows,
            origins=releases.time_ranks[rows[last_rows]],
            selective=spec.labelling == "selective",
        )
        if spec.labelling == "selective":
            first_unknown -= 1  # a label's probability depends on the last reviewed row
        tail_starts = np.minimum(tail_starts, first_unknown)

        outputs = []
        for tails, tail_rows in self._tails(shared_pass, tail_starts, last_rows):
            ends = rows[tail_rows[tails.timeline.offsets[1:] - 1]]
            tail_origins = np.repeat(releases.time_ranks[ends], tails.timeline.lengths)
            known = labels.hide_unknown(tails, rows[tail_rows], tail_origins)
            filtered = _run_filter(releases.hide_unreleased(known), spec, params)
            lag_rows = filtered.origin_rows[filtered.design.has_started, None] - np.arange(
                spec.order
            )
            if np.isnan(filtered.design.dataset.values[lag_rows]).any():
                return None
            outputs.append(self._forecast(filtered, ends, np.ones(len(ends), bool)))
        return outputs

    def _tails(
        self, shared_pass: FilterOutput, tail_starts: Array, last_rows: Array
    ) -> Iterator[tuple[Dataset, Array]]:
        """Yield panels with a short sequence that ends at each of ``last_rows``, and their rows.

        Each sequence opens with a ``History``: rows before ``tail_starts``, with their filtered
        probabilities from ``shared_pass``. If there is no such modelled row, the sequence is
        taken from its beginning. Rows are numbered as in the data of ``shared_pass``.
        """
        design = shared_pass.design
        timeline = design.dataset.timeline
        sequences = timeline.sequence_of(last_rows)
        n_elapsed = np.maximum(tail_starts - design.starts[sequences], 0)
        has_history = n_elapsed > 0

        first_rows = timeline.offsets[sequences]
        first_rows[has_history] = shared_pass.first_needed_rows(
            tail_starts[has_history] - 1, sequences[has_history]
        )
        history_lengths = np.where(has_history, tail_starts - first_rows, 0)
        lengths = last_rows + 1 - first_rows

        breaks = 1 + np.flatnonzero(np.diff(lengths.cumsum() // _MAX_TAIL_ROWS))
        for chunk in np.split(np.arange(len(last_rows)), breaks):
            history_rows = ranges(first_rows[chunk], history_lengths[chunk])
            probabilities = shared_pass.filtered_at(history_rows, shared_pass.n_remembered_states)
            history = History(history_lengths[chunk], n_elapsed[chunk], probabilities)
            rows = ranges(first_rows[chunk], lengths[chunk])
            offsets = offsets_of(lengths[chunk])
            panel = replace(
                timeline, times=timeline.times[rows], offsets=offsets, keys=pd.Index(chunk)
            )
            columns = {name: getattr(design.dataset, name)[rows] for name in ROW_FIELDS}
            yield replace(design.dataset, timeline=panel, history=history, **columns), rows

    def _forecast(
        self, filtered: FilterOutput, last_rows: Array, is_nowcast: Array
    ) -> OriginForecasts:
        """Nowcast and forecast from the ends of the filtered sequences.

        Parameters
        ----------
        filtered : FilterOutput
            The filter over what was known.
        last_rows : ndarray of shape (n_sequences,)
            The row of the whole sample at which each filtered sequence ends.
        is_nowcast : ndarray of shape (n_sequences,)
            Which sequences to use. The others have no new row at the origin.
        """
        timeline = self.information.data.timeline
        is_used = is_nowcast & filtered.design.has_started
        outcome_ends = self.information.releases.outcome_ends[timeline.sequence_of(last_rows)]
        n_steps = np.where(is_used, np.clip(outcome_ends - 1 - last_rows, 0, self.steps), 0)
        target_rows = ranges(last_rows + 1, n_steps)
        forecasts = self._forecast_values(filtered, target_rows, n_steps)
        sequences = np.flatnonzero(is_used)
        nowcasts = last_regime_probabilities(filtered, sequences)
        nowcasts = filtered.parts.state_map.to_labels(nowcasts)
        label_probabilities = nowcasts
        if filtered.spec.labelling == "selective":
            run_lengths = self._reviewed_run_lengths[last_rows[is_used]]
            label_probabilities = selective_label_probabilities(
                filtered, sequences, nowcasts, run_lengths
            )
        return OriginForecasts(
            nowcast_rows=last_rows[is_used],
            nowcasts=nowcasts,
            label_probabilities=label_probabilities,
            had_labels=np.broadcast_to(filtered.spec.in_use, nowcasts.shape),
            origin_rows=np.repeat(last_rows, n_steps),
            target_rows=target_rows,
            forecasts=forecasts,
        )

    @cached_property
    def _reviewed_run_lengths(self) -> Array:
        """How many consecutive rows up to each one were reviewed in the end, shape (n_rows,)."""
        reviewed = self.information.data.reviewed
        rows = np.arange(len(reviewed))
        return rows - np.maximum.accumulate(np.where(reviewed, -1, rows))

    def _forecast_values(self, filtered: FilterOutput, target_rows: Array, n_steps: Array) -> Array:
        """Compute ``OriginForecasts.forecasts``, for ``n_steps[s]`` rows after each sequence s."""
        data = self.information.data
        outcomes = data.values[target_rows]
        if not len(target_rows):
            return np.empty((*outcomes.shape, len(FORECAST_COLUMNS) + len(self.quantile_levels)))

        times = data.timeline.times[target_rows]
        timeline = replace(
            filtered.design.dataset.timeline, times=times, offsets=offsets_of(n_steps)
        )
        no_scenario = np.ones((len(target_rows), filtered.parts.state_map.n_labels))
        future = Future(timeline, data.exog[target_rows], data.drivers[target_rows], no_scenario)
        paths, future_rows = forecast_paths(filtered, future)
        mixture = Mixture.from_paths(paths)
        levels = _INTERVAL_LEVELS + self.quantile_levels
        quantiles, crps = mixture.quantiles_and_crps(future_rows, levels, outcomes)
        interval, quantiles = np.split(quantiles, [len(_INTERVAL_LEVELS)], axis=-1)
        std = np.sqrt(mixture.variance[future_rows])
        return np.dstack([mixture.mean[future_rows], std, interval, outcomes, crps, quantiles])
