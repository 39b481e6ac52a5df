"""The axes that a plot draws on, with their labels and legend.

Text and ticks are fitted to the size of the figure. Nothing here changes matplotlib's settings.
"""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._common import checks
from ..._common.arrays import Array
from ..rendering import escape_controls
from .time_axis import share_pandas_time_axis, time_axis_label

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LONG_SERIES = 2000  # rows, from which lines are drawn thinner
LINE_STYLES = "-", "--", ":", "-."  # for lines that share one Axes

_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name is not mathematics
_LUMINANCE_WEIGHTS = 0.21, 0.72, 0.07  # of red, green and blue

_DEFAULT_WIDTH = 9  # inches
_NARROW_WIDTH = 5.5  # inches; a narrower figure gets a journal's font size
_JOURNAL_FONT_SIZE = 8  # points
_POINTS_PER_INCH = 72

# Lengths as multiples of the font size
_SMALL_FONT = 0.9  # of ticks and legends
_CHARACTER_WIDTH = 0.56  # on average
_TICK_WIDTH = 4.5  # a tick label with the space around it
_LEGEND_SPACING: dict[str, Any] = {"handlelength": 1.3, "handletextpad": 0.4, "columnspacing": 1}


class Canvas:
    """The user's axes, or new ones in a new or an existing figure.

    A plot calls ``make_panels``, ``make_table`` or ``make_grid``, draws, and calls ``finish``.

    Parameters
    ----------
    ax, fig, figsize, legend
        The user's arguments, as in ``plot_regimes``.

    Attributes
    ----------
    figure : Figure
    axes : list of Axes
        All the axes in use.
    series_axes : list of Axes
        The axes of each series. If the user gave only one, it is repeated.
    probability_axes : Axes or None
        The axes of the regime probabilities, if there is room for them.
    legend_entries : list of (Artist, str)
        What the legend will show, in order. Plots append to it.
    """

    figure: Figure
    axes: list[Axes]
    series_axes: list[Axes]
    probability_axes: Axes | None

    def __init__(
        self, ax: Any, fig: Figure | None, figsize: tuple[float, float] | None, legend: bool = False
    ) -> None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError(
                "Plots need matplotlib. Install the extra: phmclar_sm[plot]."
            ) from None
        self._user_axes = [] if ax is None else list(np.ravel(ax))
        if ax is not None:
            are_axes = [isinstance(axes, pyplot.Axes) for axes in self._user_axes]
            if not are_axes or not all(are_axes):
                raise TypeError(f"ax must be matplotlib Axes, or a list of them, not {ax!r}.")
            if fig is not None or figsize is not None:
                raise ValueError("Give ax, or else fig and figsize.")
        self._user_figure = fig
        self._figsize = figsize
        self._has_legend = checks.flag(legend, "legend")
        self.legend_entries: list[tuple[Artist, str]] = []

    def make_grid(self, n_rows: int, n_columns: int, height: float, **options: Any) -> Array:
        """Create axes, shape (n_rows, n_columns). A new figure is by default ``height`` inches."""
        from matplotlib import pyplot

        if self._user_figure is None:
            figsize = (_DEFAULT_WIDTH, height) if self._figsize is None else self._figsize
            self.figure = pyplot.figure(figsize=figsize)
        else:
            self.figure = self._user_figure
            if self._figsize is not None:
                self.figure.set_size_inches(self._figsize)
        # A SubFigure has no layout engine of its own.
        if hasattr(self.figure, "set_layout_engine") and self.figure.get_layout_engine() is None:
            self.figure.set_layout_engine("constrained")
        grid = self.figure.subplots(n_rows, n_columns, squeeze=False, **options)
        self.axes = list(grid.flat)
        return grid

    def make_panels(self, n_series: int) -> None:
        """Set up a panel for each series, above one for the regime probabilities."""
        if not self._user_axes:
            ratios = [2.0 if n_series == 1 else 1.1] * n_series + [1]
            height = 1.3 + 1.2 * max(sum(ratios), 1.7)  # inches, for the text and for the panels
            self.make_grid(len(ratios), 1, height, sharex=True, height_ratios=ratios)
        elif len(self._user_axes) in (1, n_series, n_series + 1):
            self.axes = self._user_axes
            self.figure = self._user_axes[0].figure
            share_pandas_time_axis(self.axes[0], self.axes[1:])
        else:
            raise ValueError(
                f"ax has {len(self._user_axes)} Axes. Give one, or one for each of the {n_series} "
                "series and perhaps another for the probabilities."
            )
        self.series_axes = self.axes * n_series if len(self.axes) == 1 else self.axes[:n_series]
        self.probability_axes = self.axes[n_series] if len(self.axes) > n_series else None

    def make_table(self, n_rows: int, n_columns: int, share_rows: bool) -> Array:
        """Set up equal panels, shape (n_rows, n_columns), whose rows may share their y axis."""
        if not self._user_axes:
            panel_height = min(2.4, 0.8 * _DEFAULT_WIDTH / n_columns)  # inches
            sharey = "row" if share_rows else False
            return self.make_grid(
                n_rows, n_columns, 1 + n_rows * panel_height, sharex=True, sharey=sharey
            )
        if len(self._user_axes) != n_rows * n_columns:
            raise ValueError(
                f"ax has {len(self._user_axes)} Axes, but the plot has {n_rows} by {n_columns} "
                "panels. Give one for each."
            )
        self.axes = self._user_axes
        self.figure = self._user_axes[0].figure
        return np.array(self.axes).reshape(n_rows, n_columns)

    @property
    def foreground(self) -> str:
        """Near black on a light background, and near white on a dark one."""
        from matplotlib.colors import to_rgba

        *background, opacity = to_rgba(self.axes[0].get_facecolor())
        if opacity == 0:
            *background, _ = to_rgba(self.figure.get_facecolor())
        is_light = np.dot(background, _LUMINANCE_WEIGHTS) > 0.45
        return "#222222" if is_light else "#F0F0F0"

    def _size_in_inches(self, axes: Axes) -> Array:
        return np.array(axes.get_window_extent().size) / self.figure.dpi

    @property
    def _width(self) -> float:
        """The width of the plot in inches: that of the user's axes, or else of the figure."""
        if self._user_axes:
            return self._size_in_inches(self.axes[0])[0]
        return self.figure.bbox.width / self.figure.dpi

    @property
    def _font_size(self) -> float:
        """The size of titles and axis labels, in points."""
        from matplotlib import rcParams

        size = rcParams["font.size"]
        return min(size, _JOURNAL_FONT_SIZE) if self._width < _NARROW_WIDTH else size

    def _wrap(self, text: str, inches: float, shortest: str = "probability") -> str:
        """Break a text into at most three lines that fit a length, or the text ``shortest``."""
        n_characters = int(inches * _POINTS_PER_INCH / (_CHARACTER_WIDTH * self._font_size))
        n_characters = max(n_characters, len(shortest))
        return textwrap.fill(escape_controls(text), n_characters, max_lines=3, placeholder="...")

    def plot_series(
        self, panel: int, x: Array, y: Array, name: str, title: str, linewidth: float
    ) -> Axes:
        """Draw a series in ``series_axes[panel]``, and return those axes.

        The first panel takes the title. The name goes on the y axis, unless several series share
        the axes; then their line styles differ, and the legend names them.
        """
        axes = self.series_axes[panel]
        is_shared = len(set(self.series_axes)) < len(self.series_axes)
        style = LINE_STYLES[panel % len(LINE_STYLES)] if is_shared else "-"
        (line,) = axes.plot(x, y, color=self.foreground, linewidth=linewidth, linestyle=style)
        if is_shared:
            self.legend_entries.append((line, name))
        self.format_axes(axes, title if panel == 0 else "", ylabel="" if is_shared else name)
        return axes

    def format_axes(self, axes: Axes, title: str = "", ylabel: str = "", xlabel: str = "") -> None:
        """Label some axes, and give them no more ticks than fit."""
        from matplotlib import dates, ticker

        width, height = self._size_in_inches(axes)
        style = {"fontsize": self._font_size, **_PLAIN_TEXT}
        if title:
            axes.set_title(self._wrap(title, width, "Shock to"), loc="left", **style)
        axes.set_ylabel(self._wrap(ylabel, 0.9 * height), **style)
        axes.set_xlabel(escape_controls(xlabel), **style)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0)
        axes.tick_params(labelsize=_SMALL_FONT * self._font_size)
        for axis in axes.xaxis, axes.yaxis:
            axis.get_offset_text().set_fontsize(_SMALL_FONT * self._font_size)

        # Only matplotlib's default ticks are replaced, and not any that the user has set.
        n_ticks = int(np.clip(width * _POINTS_PER_INCH / (_TICK_WIDTH * self._font_size), 3, 10))
        locator = axes.xaxis.get_major_locator()
        if isinstance(locator, dates.AutoDateLocator):
            locator = dates.AutoDateLocator(minticks=2, maxticks=n_ticks + 2)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif isinstance(locator, ticker.AutoLocator):
            locator = ticker.MaxNLocator(n_ticks - 1, steps=[1, 2, 5, 10], integer=True)
            axes.xaxis.set_major_locator(locator)

    def finish(self, times: pd.Index | None = None) -> Figure:
        """Label the time axis if there is one, add the legend, and return the figure."""
        if times is not None:
            xlabel = escape_controls(time_axis_label(times))
            bottom = self.axes[-1]
            for axes in self.axes:
                if axes is bottom or not axes.get_shared_x_axes().joined(axes, bottom):
                    axes.set_xlabel(xlabel, fontsize=self._font_size, **_PLAIN_TEXT)
        if self._has_legend:
            self._add_legend()
        return self.figure

    def _count_legend_columns(self, texts: list[str]) -> int:
        """Return the most columns in which a legend fits the width of the plot."""
        lengths = np.array([max(map(len, text.splitlines()), default=0) for text in texts])
        entry_widths = _CHARACTER_WIDTH * lengths + sum(_LEGEND_SPACING.values())
        usable_points = 8 / 9 * self._width * _POINTS_PER_INCH  # the rest is a margin
        for n_columns in range(len(texts), 1, -1):
            width = sum(column.max() for column in np.array_split(entry_widths, n_columns))
            if width * _SMALL_FONT * self._font_size < usable_points:
                return n_columns
        return 1

    def _add_legend(self) -> None:
        """Put the legend inside the user's axes, or else below the figure."""
        handles = [handle for handle, _ in self.legend_entries]
        texts = [self._wrap(text, 0.9 * self._width) for _, text in self.legend_entries]
        # matplotlib drops entries that begin with an underscore, so the texts are set afterwards.
        placeholders = ["?"] * len(texts)
        style = _LEGEND_SPACING.copy()
        style.update(labelspacing=0.25, fontsize=_SMALL_FONT * self._font_size)
        style.update(ncols=self._count_legend_columns(texts))
        if self._user_axes:
            style.update(loc="upper left", framealpha=0.85)
            legend = self.axes[0].legend(handles, placeholders, **style)
        else:
            style.update(loc="outside lower center", frameon=False)
            legend = self.figure.legend(handles, placeholders, **style)
        for entry, text in zip(legend.get_texts(), texts):
            entry.set(text=text, **_PLAIN_TEXT)
