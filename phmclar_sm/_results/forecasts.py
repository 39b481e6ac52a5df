"""Forecasts, predictions and simulations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._common import checks
from .._report import plots
from . import outlook
from .base import RowOutput
from .prediction_results import Prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecasts(RowOutput):
    """A part of ``PHMCLARResults``."""

    def get_forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
    ) -> Prediction:
        """The distribution of the series after the sample, for every sequence.

        Parameters
        ----------
        steps : int or date, default 1
            How many steps, or the last date.
        future_states : optional
            A scenario, taken as certain: one label for all steps, a list with a label or None
            for each, or a Series or dict by date that may cover only some. Sets and soft weights
            work as in ``states``. A Series by (sequence, time) gives each sequence its own.
        exog, exog_tvtp : array_like, optional
            The future regressors and drivers, if the model has them.
        method : {"exact", "plugin"}
            "exact" is the conditional mean. "plugin" is the paper's rule, which feeds point
            forecasts back as lags; it changes the point forecast and regime probabilities, while
            variances and quantiles stay those of the exact distribution.
        index : array_like, optional
            The future dates, if they cannot be inferred.

        Returns
        -------
        Prediction
        """
        return outlook.forecast(
            self._filtered, steps, future_states, exog, exog_tvtp, method, index
        )

    def forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        exog: Any = None,
        exog_tvtp: Any = None,
        method: str = "exact",
        index: Any = None,
    ) -> Any:
        """Point forecasts after the sample.

        Parameters
        ----------
        steps, future_states, exog, exog_tvtp, method, index
            As in `get_forecast`.

        Returns
        -------
        Series or ndarray
        """
        return outlook.forecast(
            self._filtered, steps, future_states, exog, exog_tvtp, method, index
        ).predicted_mean

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        *,
        future_states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Prediction:
        """One-step distributions inside the sample, and forecasts past its end.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last row; by default, the modelled ones. A number counts from zero at a
            sequence's first row, presample included, unless the index holds years. Presample
            rows are NaN.
        future_states, exog, exog_tvtp : optional
            As in `get_forecast`, for all rows from the end of the sample to `end`.

        Returns
        -------
        Prediction
        """
        return outlook.predict(self._filtered, start, end, None, future_states, exog, exog_tvtp)

    def predict(
        self,
        start: Any = None,
        end: Any = None,
        probabilities: str = "predicted",
        *,
        future_states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
    ) -> Any:
        """The means of `get_prediction`.

        Parameters
        ----------
        start, end
            As in `get_prediction`.
        probabilities : {"predicted", "filtered", "smoothed"}
            How to weight the regimes inside the sample. Only "predicted" never looks ahead.
        future_states, exog, exog_tvtp
            As in `get_prediction`.

        Returns
        -------
        Series or ndarray
        """
        weights = self._probabilities(probabilities)
        return outlook.predict(
            self._filtered, start, end, weights, future_states, exog, exog_tvtp
        ).predicted_mean

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        anchor: str = "start",
        states: Any = None,
        exog: Any = None,
        exog_tvtp: Any = None,
        rng: Any = None,
    ) -> Any:
        """Draw paths of the series, for every sequence.

        Parameters
        ----------
        nsimulations : int
            Rows in each path.
        repetitions : int, optional
            The number of paths; if given, each is a column.
        anchor : {"start", "end"}
            Start from the observed presample and the initial law, or continue the sample.
        states : optional
            A scenario for the simulated rows, like ``future_states`` in `get_forecast`. The
            sample's own labels are not imposed.
        exog, exog_tvtp : array_like, optional
            Regressors and drivers of the simulated rows. From the start, and no further than the
            sample, they default to its own.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        Series, DataFrame or ndarray
        """
        return outlook.simulate(
            self._filtered, nsimulations, repetitions, anchor, states, exog, exog_tvtp, rng
        )

    def plot_forecast(
        self,
        steps: Any = 1,
        future_states: Any = None,
        *,
        sequence: Any = None,
        history: int | None = None,
        fig: Figure | None = None,
        figsize: Any = None,
        **kwargs: Any,
    ) -> Figure:
        """Plot a fan chart, above the regime probabilities.

        Parameters
        ----------
        steps, future_states
            As in `get_forecast`.
        sequence, fig, figsize
            As in `plot_regimes`.
        history : int, optional
            How many past rows to show.
        **kwargs
            Other arguments of `get_forecast`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        history = None if history is None else checks.count(history, "history", 1)
        prediction = self.get_forecast(steps, future_states, **kwargs)
        return plots.forecast(self._filtered, prediction, history, sequence, fig, figsize)
