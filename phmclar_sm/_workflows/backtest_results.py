"""What a backtest found, and its scores."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, rel_entr

from .._common.arrays import Array
from .._common.pickling import Versioned
from .._report.plots.canvas import Canvas
from .._report.plots.regimes import plot_nowcasts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def quantile_column(level: float) -> str:
    """The title of a forecast quantile."""
    return f"quantile {level}"


class Backtest(Versioned):
    """What `backtest` found.

    Attributes
    ----------
    forecasts : DataFrame
        By origin and step, first by sequence in a panel, and last by ``series`` if there are
        several: the ``date`` forecast, ``mean``, ``mean_se``, the 95% interval ``mean_ci_lower``
        and ``mean_ci_upper``, the ``outcome``, the ``crps``, and any ``quantile 0.05`` and the
        like. Steps past the end of the data are left out.
    nowcasts : DataFrame
        The regime probabilities at each origin, as seen from it; one column for each regime.
    """

    # Backtests stored before these existed take them from the class.
    _levels: tuple[float, ...] = ()
    _series: tuple[str, ...] = ()
    _labels: Array | None = None  # the code of each origin's label

    def __init__(
        self, forecasts: pd.DataFrame, nowcasts: pd.DataFrame, brier: float, steps: int, **more: Any
    ) -> None:
        self.forecasts, self.nowcasts = forecasts, nowcasts
        self._brier, self._steps = brier, steps
        vars(self).update({f"_{name}": value for name, value in more.items()})

    def _averages(self, columns: pd.DataFrame, **inner: Any) -> pd.DataFrame:
        """Means and a ``count``, by step, any inner levels, and series."""
        levels = {"step": pd.RangeIndex(1, self._steps + 1), **inner}
        levels |= {"series": self._series} if self._series else {}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        index = index if len(levels) > 1 else levels["step"].rename("step")
        # The user's own level, the sequence, comes first and may have any of these names.
        names = list(columns.index.names)
        places = [len(names) - 1 - names[::-1].index(name) for name in levels]
        groups = columns.groupby([columns.index.get_level_values(place) for place in places])
        return groups.mean().reindex(index).assign(count=groups.size().reindex(index, fill_value=0))

    def scores(self) -> pd.DataFrame:
        """Accuracy by step, and by series if there are several.

        Returns
        -------
        DataFrame
            ``rmse``, mean ``crps`` and ``coverage`` of the 95% interval over the ``count``
            forecasts with an outcome. ``brier``, the same on every row, scores the nowcasts
            against the model's single labels: half the squared error summed over regimes, which
            for two regimes is the usual binary score. Under selective labelling it scores the
            chance of each label, or of none, on every reviewed row. Otherwise it is NaN if all
            the labels name one regime.
        """
        table = self.forecasts.dropna(subset=["mean", "outcome"])
        errors = {
            "rmse": (table["outcome"] - table["mean"]) ** 2,
            "crps": table["crps"],
            "coverage": table["outcome"].between(table["mean_ci_lower"], table["mean_ci_upper"]),
        }
        scores = self._averages(pd.DataFrame(errors))
        scores.insert(3, "brier", self._brier)
        return scores.assign(rmse=np.sqrt(scores["rmse"]))

    def quantile_scores(self) -> pd.DataFrame:
        """Accuracy of the ``quantiles`` asked for, by step and level, and by series if several.

        Returns
        -------
        DataFrame
            The mean ``pinball`` loss, the ``hit_rate`` of outcomes below the quantile, and
            ``kupiec_pvalue``, from the likelihood-ratio test that this rate is the level, over
            the ``count`` forecasts with an outcome. The test takes hits to be independent, which
            overlapping forecasts past the first step are not.
        """
        if not self._levels:
            raise ValueError("There are no quantiles. Pass quantiles=[0.01, 0.05] to backtest.")
        table, by_level = self.forecasts.dropna(subset=["mean", "outcome"]), {}
        for level in self._levels:
            miss = table["outcome"] - table[quantile_column(level)]
            by_level[level] = pd.DataFrame(
                {"pinball": miss * (level - (miss < 0)), "hit_rate": miss < 0}
            )
        scores = self._averages(pd.concat(by_level, names=["level"]), level=self._levels)
        rate, level = (
            scores["hit_rate"].to_numpy(float),
            scores.index.get_level_values("level").to_numpy(),
        )
        ratio = 2 * scores["count"] * (rel_entr(rate, level) + rel_entr(1 - rate, 1 - level))
        scores.insert(2, "kupiec_pvalue", chdtrc(1, np.maximum(ratio, 0)))
        return scores

    def plot(
        self,
        sequence: Any = None,
        *,
        fig: Figure | None = None,
        figsize: Any = None,
        ax: Any = None,
        legend: bool = True,
    ) -> Figure:
        """Plot the nowcasts, under the labels that their origins later got.

        Parameters
        ----------
        sequence, fig, figsize, ax, legend
            As in ``plot_regimes``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_nowcasts(
            Canvas(ax, fig, figsize, legend), self.nowcasts, self._labels, sequence
        )
