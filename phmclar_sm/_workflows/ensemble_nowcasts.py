"""What a backtest of the ensemble computes at each origin: a fit, and a nowcast."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.arrays import Array, offsets_of
from .._common.warnings import CapturedWarning, capture_warnings
from .._ensemble.model import PHMCLAREnsemble
from .._inputs.dataset import Dataset
from .information_sets import InformationSets
from .origin_forecasts import FORECAST_COLUMNS, OriginForecasts


def _without_empty_sequences(data: Dataset) -> Dataset:
    """Leave out the sequences of a panel that have no row yet, or none in the window."""
    timeline = data.timeline
    if timeline.keys is None:
        return data
    has_rows = timeline.lengths > 0
    offsets = offsets_of(timeline.lengths[has_rows])
    return replace(data, timeline=replace(timeline, offsets=offsets, keys=timeline.keys[has_rows]))


@dataclass(frozen=True, eq=False)
class EnsembleNowcaster:
    """Fits an ensemble to what was known at an origin, and filters up to there.

    Attributes
    ----------
    information : InformationSets
        The data, and when they became known.
    classifiers : dict
        The ensemble's unfitted classifiers.
    fit_kwargs : dict
        Arguments for every fit.
    """

    information: InformationSets
    classifiers: dict[str, Any]
    fit_kwargs: dict[str, Any]

    def run_block(
        self, origins: Array, on_progress: Callable[[int], object]
    ) -> tuple[list[OriginForecasts], list[CapturedWarning]]:
        """Fit at the first origin, and nowcast at all; as ``OriginForecaster.run_block``."""
        information = self.information
        window_start = information.window_start(origins[0])
        outputs = []
        with capture_warnings() as notices:
            for origin in origins:
                data, rows = information.known_at(window_start, origin)
                data = _without_empty_sequences(data)
                with information.naming_failures(origin):
                    if origin == origins[0]:
                        ensemble = PHMCLAREnsemble._from_dataset(data, self.classifiers)
                        results = fitted = ensemble.fit(**self.fit_kwargs)
                    else:
                        results = fitted._with_data(data)
                    filtered = results._probabilities("filtering")
                is_nowcast = np.isin(rows, information.releases.nowcast_rows(origin))
                outputs.append(self._output(rows[is_nowcast], filtered[is_nowcast]))
                on_progress(1)
        return outputs, notices

    def _output(self, rows: Array, nowcasts: Array) -> OriginForecasts:
        """Record the nowcasts of some rows, with no forecasts."""
        n_series = len(self.information.data.names.series)
        return OriginForecasts(
            nowcast_rows=rows,
            nowcasts=nowcasts,
            label_probabilities=nowcasts,
            had_labels=np.ones(nowcasts.shape, bool),  # or else the fit was refused
            origin_rows=rows[:0],
            target_rows=rows[:0],
            forecasts=np.empty((0, n_series, len(FORECAST_COLUMNS))),
        )
