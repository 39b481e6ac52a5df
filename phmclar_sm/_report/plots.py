"""Figures, for one sequence at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._common.arrays import Array
from .._common.checks import listed
from .._inputs.design import Design
from .._inputs.timeline import Timeline
from .diagnostics import autocorrelations
from .rendering import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#999999"
_INK = "#222222"
_COVERAGES = 0.95, 0.8, 0.5


def _figure(fig: Figure | None, figsize: Any, default: tuple[float, float]) -> Figure:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need matplotlib. Install the extra: phmclar_sm[plot].") from None
    if fig is None:
        return pyplot.figure(figsize=figsize or default, layout="constrained")
    if figsize is not None:
        fig.set_size_inches(figsize)
    return fig


def _colours(k: int) -> list[Any]:
    from matplotlib import colormaps

    return list(_COLOURS[:k] if k <= len(_COLOURS) else colormaps["viridis"](np.linspace(0, 1, k)))


def _dress(
    axes: Axes, title: str = "", ylabel: str = "", legend: list[tuple[Any, str]] | None = None
) -> None:
    """Label axes with the user's words, which must not be read as mathematics."""
    from matplotlib import dates

    literal: dict[str, Any] = {"parse_math": False, "usetex": False}
    axes.set_title(printable(title), loc="left", **literal)
    axes.set_ylabel(printable(ylabel), **literal)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0)
    locator = axes.xaxis.get_major_locator()
    if isinstance(locator, dates.AutoDateLocator):
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    if legend:
        # Set the text afterwards: matplotlib drops entries that begin with an underscore.
        box = axes.legend(
            [handle for handle, _ in legend],
            ["?"] * len(legend),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
        for text, (_, label) in zip(box.get_texts(), legend):
            text.set(text=printable(label), **literal)


def _positions(times: pd.Index, first: int = 0) -> Array:
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_numpy()
    return times.to_numpy() if times.dtype.kind in "if" else first + np.arange(len(times))


def _choose(line: Timeline, sequence: Any) -> tuple[int, slice, str]:
    """A sequence's number, its rows, and a title."""
    available = np.flatnonzero(line.lengths)
    if line.keys is None and sequence is not None:
        raise ValueError("sequence picks one sequence of a panel, but this model has only one.")
    number = (
        available[0]
        if line.keys is None or sequence is None
        else line.keys.get_indexer([sequence])[0]
    )
    if line.keys is not None and number not in available:
        raise ValueError(
            f"sequence is {sequence!r}, but must be one of {listed(line.keys[available[:9]])}."
        )
    title = "" if line.keys is None else f"{line.keys.name or 'Sequence'} {line.keys[number]}"
    return number, slice(*line.offsets[number : number + 2]), title


def _edges(x: Array) -> Array:
    """Boundaries halfway between rows."""
    if x.dtype.kind == "M":
        x = x.astype("datetime64[us]")
    half = (
        np.diff(x) / 2
        if len(x) > 1
        else np.ones(1, "timedelta64[D]" if x.dtype.kind == "M" else float)
    )
    return np.concatenate([x[:1] - half[:1], x[:-1] + half[: len(x) - 1], x[-1:] + half[-1:]])


def _stack(axes: Axes, x: Array, probabilities: Array, regimes: Any, ylabel: str) -> None:
    colours = _colours(len(regimes))
    # The rarest regime goes at the bottom, where it can be read off the axis.
    order = np.argsort(probabilities.sum(axis=0), kind="stable")
    steps = np.vstack([probabilities, probabilities[-1]]).T[order]
    areas = axes.stackplot(
        _edges(x), steps, colors=[colours[i] for i in order], step="post", linewidth=0
    )
    areas[-1].set_alpha(0.3)
    axes.set_ylim(0, 1)
    _dress(
        axes,
        ylabel=ylabel,
        legend=[(areas[i], str(name)) for i, name in zip(np.argsort(order), regimes)],
    )


def regimes(
    design: Design, probabilities: Array, kind: str, sequence: Any, fig: Any, figsize: Any
) -> Figure:
    """The series with regimes shaded and labels marked, above the probabilities."""
    line, sample, names = design.timeline, design.sample, design.data.names
    _, rows, title = _choose(line, sequence)
    fig = _figure(fig, figsize, (10, 5.5))
    top, bottom = fig.subplots(2, sharex=True, height_ratios=[2, 1])
    x, y, codes = (
        _positions(line.times[rows]),
        design.data.values[design.rows[rows], 0],
        sample.codes[design.modelled][rows],
    )
    likeliest = probabilities[rows].argmax(axis=1)
    commonest = np.bincount(likeliest).argmax()
    edges, legend = np.repeat(_edges(x), 2)[1:-1], []
    top.plot(x, y, color=_INK, linewidth=0.9)
    for i, (name, colour) in enumerate(zip(names.regimes, _colours(len(names.regimes)))):
        style = {"color": colour, "linewidth": 0, "transform": top.get_xaxis_transform()}
        shade = top.fill_between(
            edges,
            0.04,
            1,
            np.repeat(likeliest == i, 2),
            alpha=0.08 if i == commonest else 0.3,
            **style,
        )
        legend.append((shade, f"{name}, likeliest"))
        if (codes == i + 1).any():
            strip = top.fill_between(edges, 0, 0.03, np.repeat(codes == i + 1, 2), **style)
            legend.append((strip, f"{name}, labelled"))
    if (codes > len(names.regimes)).any():
        vague = np.repeat(codes > len(names.regimes), 2)
        legend.append(
            (
                top.fill_between(edges, 0, 0.03, vague, **style | {"color": "0.6"}),
                "set or soft label",
            )
        )
    top.margins(y=0.1)
    _dress(top, title, names.endog, legend)
    _stack(bottom, x, probabilities[rows], names.regimes, f"{kind.capitalize()} probability")
    return fig


def forecast(
    design: Design,
    prediction: Any,
    filtered_at: Callable[[Array], Array],
    history: int | None,
    sequence: Any,
    fig: Any,
    figsize: Any,
) -> Figure:
    """A fan chart above the regime probabilities."""
    data, names, index = design.data, design.data.names, prediction.row_labels
    line = data.timeline.select(np.flatnonzero(design.live[data.timeline.owners]))
    number, _, title = _choose(line, sequence)
    if line.keys is not None:
        prediction = prediction._only(index.get_level_values(0) == line.keys[number])
    fig = _figure(fig, figsize, (10, 5.5))
    top, bottom = fig.subplots(2, sharex=True, height_ratios=[2, 1])

    future = prediction.row_labels.get_level_values(-1)
    head, end = data.timeline.offsets[number : number + 2]
    rows = slice(max(head, end - (max(40, 4 * len(future)) if history is None else history)), end)
    past, y = _positions(data.timeline.times[rows]), data.y[rows]
    x = _positions(future, len(y))
    if (past.dtype.kind == "M") != (x.dtype.kind == "M"):
        past, x = np.arange(1 - len(y), 1), np.arange(1, len(x) + 1)
    joined, mean = np.append(past[-1:], x), np.asarray(prediction.predicted_mean)
    levels = [(1 + side * coverage) / 2 for coverage in _COVERAGES for side in (-1, 1)]
    limits = np.vstack([np.full(len(levels), y[-1]), prediction.quantile(levels)])
    legend = [
        (top.plot(past, y, color=_INK, linewidth=0.9)[0], "observed"),
        (top.plot(joined, np.append(y[-1], mean), color=_INK, linestyle="--")[0], "mean"),
    ]
    for i, (coverage, colour) in enumerate(zip(_COVERAGES, ("#DEEBF7", "#B0D2E8", "#6BAED6"))):
        band = top.fill_between(
            joined, limits[:, 2 * i], limits[:, 2 * i + 1], color=colour, linewidth=0
        )
        legend.append((band, f"{coverage:.0%} interval"))
    _dress(top, title, names.endog, legend)
    known = filtered_at(np.arange(rows.start, end))
    shown = ~np.isnan(known[:, 0])
    probabilities = np.vstack([known[shown], prediction.regime_probabilities])
    _stack(
        bottom, np.append(past[shown], x), probabilities, names.regimes, "Filtered, then forecast"
    )
    for axes in top, bottom:
        axes.axvline(past[-1], color=_INK, linewidth=0.6, linestyle=":")
    return fig


def diagnostics(
    line: Timeline, resid: Array, lags: int, sequence: Any, fig: Any, figsize: Any
) -> Figure:
    """Quantile residuals over time, their histogram, normal quantiles and autocorrelations."""
    _, rows, title = _choose(line, sequence)
    x, series = _positions(line.times[rows]), resid[rows]
    if sequence is not None:
        line, resid = line.select(np.arange(rows.start, rows.stop)), series
    correlations, _ = autocorrelations(resid, line, lags)
    values = np.sort(resid[~np.isnan(resid)])
    fig = _figure(fig, figsize, (10, 6.5))
    (trace, histogram), (quantiles, correlogram) = fig.subplots(2, 2)

    trace.plot(x, series, color=_INK, linewidth=0.8)
    trace.axhline(0, color=_COLOURS[1], linewidth=0.8)
    _dress(trace, "Quantile residuals" + (f": {title}" if title else ""))

    histogram.hist(
        values, bins=min(60, int(np.sqrt(len(values))) + 3), density=True, color=_COLOURS[5]
    )
    grid = np.linspace(-4, 4, 200)
    histogram.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=_COLOURS[1])
    _dress(histogram, "Histogram and standard normal density")

    normal = ndtri((np.arange(len(values)) + 0.5) / len(values))
    quantiles.plot(normal, values, ".", color=_COLOURS[0], markersize=4)
    quantiles.axline((0, 0), slope=1, color=_COLOURS[1], linewidth=0.8)
    quantiles.set_xlabel("Normal quantile")
    _dress(quantiles, "Normal Q-Q", "Sample quantile")

    band = 1.96 / np.sqrt(len(values))
    correlogram.axhspan(-band, band, color=_COLOURS[5], alpha=0.25, linewidth=0)
    correlogram.bar(np.arange(1, lags + 1), correlations, width=0.3, color=_COLOURS[0])
    correlogram.set_xlabel("Lag")
    _dress(correlogram, "Autocorrelations and 95% band")
    for axes in quantiles, correlogram:
        axes.margins(x=0.03)
    return fig
