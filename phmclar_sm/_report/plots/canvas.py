"""The axes that a plot draws on, and their dress. Nothing here changes matplotlib's settings."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._common import checks
from ..._common.arrays import Array
from ..._inputs.time import calendar
from ..rendering import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # names are not mathematics
_NARROW = 5.5  # inches, below which text is no larger than a journal's


def positions(times: pd.Index, first: int = 0) -> Array:
    """Where some times lie on an axis."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_numpy().astype("datetime64[us]")
    return times.to_numpy() if times.dtype.kind in "if" else first + np.arange(len(times))


def edges(x: Array) -> Array:
    """Boundaries halfway between rows."""
    alone = np.ones(1, "timedelta64[D]" if x.dtype.kind == "M" else float)
    half = np.diff(x) / 2 if len(x) > 1 else alone
    return np.concatenate([x[:1] - half[:1], x[:-1] + half[: len(x) - 1], x[-1:] + half[-1:]])


def choose_sequence(keys: pd.Index | None, available: Array, sequence: Any) -> tuple[int, str]:
    """The number of a sequence among those ``available``, and a title."""
    if keys is None:
        if sequence is not None:
            raise ValueError("sequence picks one sequence of a panel, but this model has only one.")
        return 0, ""
    number = available[0] if sequence is None else keys.get_indexer([sequence])[0]
    if number not in available:
        raise ValueError(
            f"sequence is {sequence!r}, but must be one of {checks.listed(keys[available[:9]])}."
        )
    return int(number), f"{keys.name or 'Sequence'} {keys[number]}"


class Canvas:
    """The user's axes, or new ones in a new or given figure."""

    def __init__(self, ax: Any, fig: Any, figsize: Any, legend: Any = False) -> None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError(
                "Plots need matplotlib. Install the extra: phmclar_sm[plot]."
            ) from None
        self._given = None if ax is None else list(np.ravel(ax))
        if self._given is not None:
            if not self._given or not all(isinstance(each, pyplot.Axes) for each in self._given):
                raise TypeError(f"ax must be matplotlib Axes, or a list of them, not {ax!r}.")
            if fig is not None or figsize is not None:
                raise ValueError("Give ax, or else fig and figsize.")
        self._new, self._figsize, self._wants_legend = (
            pyplot.figure,
            figsize,
            checks.flag(legend, "legend"),
        )
        self.figure, self.axes = (
            fig if self._given is None else self._given[0].figure,
            list["Axes"](),
        )

    def grid(self, height: float, *shape: int, **options: Any) -> Any:
        """New axes, in a figure that is this high unless the user has sized it."""
        if self.figure is None:
            self.figure = self._new(figsize=(9, height) if self._figsize is None else self._figsize)
        elif self._figsize is not None:
            self.figure.set_size_inches(self._figsize)
        if hasattr(self.figure, "set_layout_engine") and self.figure.get_layout_engine() is None:
            self.figure.set_layout_engine("constrained")
        axes = self.figure.subplots(*shape, squeeze=False, **options)
        self.axes = list(axes.flat)
        return axes

    def panels(self, series: int) -> tuple[list[Axes], Axes | None]:
        """Axes for each series, which may all be one, and any for the probabilities below."""
        if self._given is None:
            heights = [2.0 if series == 1 else 1.1] * series + [1]
            self.grid(
                1.3 + 1.2 * max(sum(heights), 1.7), len(heights), sharex=True, height_ratios=heights
            )
        elif len(self._given) in (1, series, series + 1):
            self.axes = self._given
        else:
            raise ValueError(
                f"ax has {len(self._given)} Axes. Give one, or one for each of the {series} series "
                "and perhaps another for the probabilities."
            )
        tops = self.axes[:series] * (series if len(self.axes) == 1 else 1)
        return tops, self.axes[series] if len(self.axes) > series else None

    @property
    def ink(self) -> str:
        """A colour that shows on the axes' background."""
        from matplotlib.colors import to_rgba

        own, behind = (to_rgba(each.get_facecolor()) for each in (self.axes[0], self.figure))
        return (
            "#222222"
            if np.dot((own if own[3] else behind)[:3], [0.21, 0.72, 0.07]) > 0.45
            else "#F0F0F0"
        )

    def _inches(self, axes: Axes) -> Array:
        return axes.get_window_extent().size / self.figure.dpi

    @property
    def _width(self) -> float:
        return (
            self._inches(self.axes[0])[0]
            if self._given
            else self.figure.bbox.width / self.figure.dpi
        )

    @property
    def _points(self) -> float:
        from matplotlib import rcParams

        return min(rcParams["font.size"], 8 if self._width < _NARROW else np.inf)

    def _wrapped(self, text: str, inches: float) -> str:
        width = max(int(inches * 72 / (0.56 * self._points)), 11)
        return textwrap.fill(printable(text), width, max_lines=3, placeholder="...")

    def dress(self, axes: Axes, title: str = "", ylabel: str = "", xlabel: str = "") -> None:
        """Name some axes, and give them no more ticks than fit."""
        from matplotlib import dates, ticker

        (width, height), style = self._inches(axes), {"fontsize": self._points, **_LITERAL}
        if title:
            axes.set_title(self._wrapped(title, width), loc="left", **style)
        axes.set_ylabel(self._wrapped(ylabel, 0.9 * height), **style)
        axes.set_xlabel(printable(xlabel), **style)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=0.9 * self._points)
        axes.margins(x=0)
        room = int(np.clip(width * 72 / (4.5 * self._points), 3, 10))
        if isinstance(axes.xaxis.get_major_locator(), dates.AutoDateLocator):
            axes.xaxis.set_major_locator(
                locator := dates.AutoDateLocator(minticks=2, maxticks=room + 2)
            )
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif isinstance(axes.xaxis.get_major_locator(), ticker.AutoLocator):
            axes.xaxis.set_major_locator(
                ticker.MaxNLocator(room - 1, steps=[1, 2, 5, 10], integer=True)
            )
        for axis in axes.xaxis, axes.yaxis:
            axis.get_offset_text().set_fontsize(0.9 * self._points)

    @staticmethod
    def time_name(times: pd.Index) -> str:
        """What to call an axis of these times."""
        return (
            str(times.name)
            if times.name is not None
            else "Date"
            if calendar.is_dated(times)
            else "Time"
        )

    def finish(self, times: pd.Index, keys: list[tuple[Any, str]]) -> Any:
        """Name the time axis, and put a legend below the figure or inside the user's axes."""
        for axes in self.axes if self._given else self.axes[-1:]:
            siblings = axes.get_shared_x_axes().get_siblings(axes)
            if axes is self.axes[-1] or self.axes[-1] not in siblings:
                axes.set_xlabel(printable(self.time_name(times)), fontsize=self._points, **_LITERAL)
        if not self._wants_legend:
            return self.figure
        points, texts = (
            0.9 * self._points,
            [self._wrapped(text, 0.9 * self._width) for _, text in keys],
        )
        lengths = np.array([max(map(len, text.splitlines() or [""])) for text in texts])
        columns = next(
            count
            for count in range(len(keys), 0, -1)
            if count == 1
            or sum(0.56 * part.max() + 2.7 for part in np.array_split(lengths, count)) * points
            < 64 * self._width
        )
        style: dict[str, Any] = {
            "ncols": columns,
            "fontsize": points,
            "handlelength": 1.3,
            "columnspacing": 1,
        }
        style |= {"handletextpad": 0.4, "labelspacing": 0.25}
        # The text is set afterwards: matplotlib drops entries that begin with an underscore.
        handles, blanks = [handle for handle, _ in keys], ["?"] * len(keys)
        if self._given:
            box = self.axes[0].legend(handles, blanks, loc="upper left", framealpha=0.85, **style)
        else:
            box = self.figure.legend(
                handles, blanks, loc="outside lower center", frameon=False, **style
            )
        for entry, text in zip(box.get_texts(), texts):
            entry.set(text=text, **_LITERAL)
        return self.figure
