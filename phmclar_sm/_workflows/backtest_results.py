"""The results of a backtest, and their scores."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc, rel_entr

from .._common.arrays import Array
from .._common.pickling import Versioned
from .._report.plots.canvas import Canvas
from .._report.plots.regimes import plot_nowcasts
from .._results.spells import find_spells

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def quantile_column(level: float) -> str:
    """Name the column of ``Backtest.forecasts`` that holds a quantile."""
    return f"quantile {level}"


def _independence_statistic(counts: Array) -> Array:
    """Compute Christoffersen's (1998) likelihood ratio, as in `Backtest.quantile_scores`.

    ``counts`` has shape (n_tests, 2, 2), by whether the earlier and the later of two successive
    forecasts were hits. A test with no such pair is NaN.
    """
    n_pairs = counts.sum(axis=(1, 2), keepdims=True)
    margins = counts.sum(axis=2, keepdims=True) * counts.sum(axis=1, keepdims=True)
    expected = margins / np.where(n_pairs > 0, n_pairs, np.nan)
    return np.maximum(2 * rel_entr(counts, expected).sum(axis=(1, 2)), 0)


class Backtest(Versioned):
    """The forecasts and nowcasts that `backtest` made at each origin.

    Attributes
    ----------
    forecasts : DataFrame
        Indexed by origin and step, after the sequence in a panel, and before ``series`` if there
        are several. The columns are the target ``date``, ``mean``, ``mean_se``, the 95% interval
        ``mean_ci_lower`` and ``mean_ci_upper``, the ``outcome``, the continuous ranked probability
        score ``crps``, and any quantiles, such as ``quantile 0.05``. Steps past the end of the
        data are left out. It is empty for an ensemble.
    nowcasts : DataFrame
        The regime probabilities at each origin given what was known there, with a column for
        each regime.

    See Also
    --------
    backtest : Run a backtest.
    """

    # Backtests saved by release 1.0.0 lack these attributes, and take them from the class.
    _quantile_levels: tuple[float, ...] = ()  # of the quantiles
    _series: tuple[str, ...] = ()  # the names of the series, if there are several
    _label_codes: Array | None = None  # the label code of each row of `nowcasts`

    def __init__(
        self,
        forecasts: pd.DataFrame,
        nowcasts: pd.DataFrame,
        brier: float,
        steps: int,
        *,
        levels: tuple[float, ...] = (),
        series: tuple[str, ...] = (),
        labels: Array | None = None,
    ) -> None:
        self.forecasts = forecasts
        self.nowcasts = nowcasts
        self._brier = brier
        self._steps = steps
        self._quantile_levels = levels
        self._series = series
        self._label_codes = labels

    def _average(self, losses: pd.DataFrame | dict[float, pd.DataFrame]) -> pd.DataFrame:
        """Average and count by step, then by quantile level if given a dict, then by any series."""
        levels: tuple[float, ...] = ()
        if isinstance(losses, dict):
            levels = tuple(losses)
            losses = pd.concat(
                table.assign(level=level).set_index("level", append=True)
                for level, table in losses.items()
            )
        index = pd.RangeIndex(1, self._steps + 1, name="step")
        inner = {"level": levels, "series": self._series}
        inner = {name: values for name, values in inner.items() if values}
        if inner:
            index = pd.MultiIndex.from_product([index, *inner.values()], names=["step", *inner])
        # The user may have named a panel's sequences as one of these. The later level is ours.
        positions = {name: position for position, name in enumerate(losses.index.names)}
        keys = [losses.index.get_level_values(positions[name]) for name in index.names]
        groups = losses.groupby(keys)
        return groups.mean().reindex(index).assign(count=groups.size().reindex(index, fill_value=0))

    def scores(self) -> pd.DataFrame:
        """Measure the accuracy by step, and by series if there are several.

        Returns
        -------
        DataFrame
            ``rmse``, mean ``crps`` and ``coverage`` of the 95% interval, over the ``count``
            forecasts that have an outcome. ``brier``, the same on every row, scores the nowcasts
            against the model's single labels: half the squared error summed over regimes, which
            for two regimes is the usual binary score. Under selective labelling it scores the
            probability of each label, or of none, on every reviewed row. Otherwise it is NaN if
            all the labels name one regime. An ensemble has no forecasts, so only its ``brier``
            is a number.

        See Also
        --------
        quantile_scores : The accuracy of forecast quantiles.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
        >>> data = process.simulate(200, rng=0)
        >>> model = PHMCLARModel(data["y"], states=data["state"])
        >>> backtest(model, 100, label_delay=4, refit=0).scores().round(2)
              rmse  crps  coverage  brier  count
        step
        1     1.95  1.04      0.96   0.01    100
        """
        table = self.forecasts.dropna(subset=["mean", "outcome"])
        losses = {
            "rmse": (table["outcome"] - table["mean"]) ** 2,  # the root is taken after the mean
            "crps": table["crps"],
            "coverage": table["outcome"].between(table["mean_ci_lower"], table["mean_ci_upper"]),
        }
        scores = self._average(pd.DataFrame(losses))
        scores.insert(scores.columns.get_loc("count"), "brier", self._brier)
        return scores.assign(rmse=np.sqrt(scores["rmse"]))

    def quantile_scores(self) -> pd.DataFrame:
        """Measure the accuracy of the ``quantiles`` by step and level, and by series if several.

        Returns
        -------
        DataFrame
            The mean ``pinball`` loss, the ``hit_rate`` of outcomes below the quantile, and
            ``kupiec_pvalue``, from the likelihood-ratio test that this rate is the level, over
            the ``count`` forecasts that have an outcome. The test takes hits to be independent,
            which overlapping forecasts past the first step are not. ``independence_pvalue`` is
            from the test that a hit is no more or less likely just after another, and is small
            if hits cluster. It is NaN past the first step.

        See Also
        --------
        scores : The accuracy of means, intervals and nowcasts.

        Notes
        -----
        The pinball loss of a quantile q at level a is ``(y - q) (a - 1{y < q})``. With a hit rate
        h among n forecasts, the statistic of Kupiec (1995) is
        ``2 n [h log(h / a) + (1 - h) log((1 - h) / (1 - a))]``, which is asymptotically
        chi-squared with one degree of freedom.

        So is that of Christoffersen (1998), ``2 sum_ij n_ij log(n_ij n / (n_i. n_.j))``. Here
        ``n_ij`` counts the pairs of successive forecasts whose hit indicators are i and then j,
        and a dot stands for a sum. Forecasts with no outcome are skipped, and no pair spans two
        sequences of a panel. The first step of a series that is published late overlaps the
        next forecast, so both tests are then too strict.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
        >>> data = process.simulate(400, rng=0)
        >>> model = PHMCLARModel(data["y"], states=data["state"])
        >>> backtest(model, 200, refit=0, quantiles=[0.05, 0.5]).quantile_scores().round(2)
                    pinball  hit_rate  kupiec_pvalue  independence_pvalue  count
        step level
        1    0.05      0.20      0.03           0.16                 0.15    200
             0.50      0.61      0.51           0.78                 0.53    200
        """
        if not self._quantile_levels:
            raise ValueError("There are no quantiles. Pass quantiles=[0.01, 0.05] to backtest.")
        table = self.forecasts.dropna(subset=["mean", "outcome"])
        losses = {}
        pairs_by_level = {}
        for level in self._quantile_levels:
            error = table["outcome"] - table[quantile_column(level)]
            is_hit = error < 0
            losses[level] = pd.DataFrame({"pinball": error * (level - is_hit), "hit_rate": is_hit})
            pairs_by_level[level] = self._successive_hits(is_hit)
        scores = self._average(losses)

        rates = scores["hit_rate"].to_numpy(float)
        levels = scores.index.get_level_values("level").to_numpy()
        divergence = rel_entr(rates, levels) + rel_entr(1 - rates, 1 - levels)
        statistic = np.maximum(2 * scores["count"] * divergence, 0)
        scores.insert(scores.columns.get_loc("count"), "kupiec_pvalue", chdtrc(1, statistic))

        shares = self._average(pairs_by_level)
        counts = shares.drop(columns="count").mul(shares["count"], axis=0).to_numpy(float)
        pvalues = chdtrc(1, _independence_statistic(counts.reshape(-1, 2, 2)))
        pvalues[scores.index.get_level_values("step") > 1] = np.nan
        scores.insert(scores.columns.get_loc("count"), "independence_pvalue", pvalues)
        return scores

    def _successive_hits(self, is_hit: pd.Series) -> pd.DataFrame:
        """Classify each forecast by whether the one before it, and itself, were hits.

        The one before it has the same sequence, step and series. The four columns are the
        indicators of the pairs 00, 01, 10 and 11. Forecasts that follow none are left out.
        """
        n_levels = is_hit.index.nlevels
        origin_level = n_levels - (3 if self._series else 2)
        other_levels = [level for level in range(n_levels) if level != origin_level]
        previous = is_hit.astype(float).groupby(level=other_levels, observed=True).shift()
        codes = (2 * previous + is_hit).dropna()
        return pd.DataFrame({f"{code:02b}": codes == code for code in range(4)})

    def spells(self, *, threshold: float = 0.5) -> pd.DataFrame:
        """Date the spells of each regime as the nowcasts called them.

        The first origin opens a spell of its likeliest regime. A new spell begins at the first
        origin where another regime is the likeliest, and its probability exceeds `threshold`. So
        a ``start`` says when a turning point was called, and is never revised.

        Parameters
        ----------
        threshold : float, default 0.5
            A higher value, such as 0.67, gives a rule that is slower to change its mind. With K
            regimes it must be at least 1 / K.

        Returns
        -------
        DataFrame
            The ``start``, ``end`` and ``label`` of each spell, which are its first origin, its last
            origin and its regime. For a panel, a first column holds the sequence.

        See Also
        --------
        PHMCLARResults.spells : The spells of one fit, with hindsight.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
        >>> data = process.simulate(200, rng=0)
        >>> model = PHMCLARModel(data["y"], states=data["state"])
        >>> backtest(model, 180, label_delay=4, refit=0).spells(threshold=0.67)
           start  end label
        0    180  181     1
        1    182  186     0
        2    187  189     1
        3    190  193     0
        4    194  195     1
        5    196  197     0
        6    198  200     1
        """
        return find_spells(self.nowcasts, threshold)

    def plot(
        self,
        sequence: Hashable | None = None,
        *,
        fig: Figure | None = None,
        figsize: tuple[float, float] | None = None,
        ax: Axes | Sequence[Axes] | None = None,
        legend: bool = True,
    ) -> Figure:
        """Plot the nowcasts, below the labels that their rows later received.

        Parameters
        ----------
        sequence, fig, figsize, ax, legend
            As in `PHMCLARResults.plot_regimes`.

        Returns
        -------
        matplotlib.figure.Figure

        See Also
        --------
        PHMCLARResults.plot_regimes : Plot the regime probabilities of one fit.
        """
        canvas = Canvas(ax, fig, figsize, legend)
        return plot_nowcasts(canvas, self.nowcasts, self._label_codes, sequence)
