"""What the plots show, and that they stay legible."""

from itertools import pairwise

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from recessions import us_economy

from phmclar_sm import PHMCLARModel, PHMCLARProcess, backtest


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)


def marks(figure, name):
    return [shape for axes in figure.axes for shape in axes.collections if shape.get_gid() == name]


def test_every_label_of_a_long_series_leaves_a_mark():
    data = PHMCLARProcess([[0.9, 0.1], [0.1, 0.9]], [0, 3], None, 1).simulate(15_000, rng=0)
    model = PHMCLARModel(data["y"], order=0, states=data["state"].iloc[50::100])
    figure = model.smooth(model.start_params).plot_regimes()
    image, box = pixels(figure), figure.axes[0].get_window_extent()
    strip = image[int(box.y0) + 2 : int(box.y0 + 0.09 * box.height), int(box.x0) + 2 : int(box.x1)]
    assert (np.diff(1 * (strip.min(axis=(0, 2)) < 230)) == 1).sum() >= 148


def test_a_narrow_figure_has_room_for_everything(fitted):
    replay = backtest(fitted.model, "1990Q1", refit=0)
    for plot in fitted.plot_regimes, fitted.plot_forecast, replay.plot:
        pixels(figure := plot(figsize=(3.5, 2.8)))
        box, axes = figure.get_tightbbox(), figure.axes[-1]
        assert min(box.x0, box.y0, 3.5 - box.x1, 2.8 - box.y1) > -0.01
        assert axes.get_window_extent().width > 0.7 * figure.bbox.width
        assert axes.get_xlabel()
        dates = [text.get_window_extent() for text in axes.get_xticklabels()]
        assert not any(a.overlaps(b) for a, b in pairwise(dates))
        colours = [handle.get_facecolor() for handle in figure.legends[0].legend_handles[:2]]
        assert_allclose([shape.get_facecolor()[0] for shape in axes.collections[:2]], colours[::-1])


def test_a_dark_style_shows_the_series_and_is_left_alone(fitted):
    with pyplot.style.context("dark_background"):
        before = dict(matplotlib.rcParams)
        figures = fitted.plot_regimes(), fitted.plot_forecast(2), fitted.plot_diagnostics()
        assert dict(matplotlib.rcParams) == before
    for figure in figures:
        assert min(matplotlib.colors.to_rgb(figure.axes[0].lines[0].get_color())) > 0.8


def test_truth_and_the_users_axes(fitted):
    figure, (left, right) = pyplot.subplots(1, 2)
    truth = us_economy()["phase"]
    assert fitted.plot_regimes(ax=left, truth=truth, legend=False) is figure
    assert [len(marks(figure, name)[1].get_paths()) for name in ("labels", "truth")] == [7, 8]
    assert left.get_legend() is None
    fitted.plot_forecast(3, ax=right)
    assert right.get_legend() is not None
    assert figure.axes == [left, right]
    with pytest.raises(ValueError, match="truth holds the unknown label"):
        fitted.plot_regimes(truth=["boom"] * fitted.nobs)
    with pytest.raises(ValueError, match="Give ax, or else"):
        fitted.plot_regimes(ax=left, figsize=(3, 3))


def test_a_vector_series_has_a_panel_for_each(gdp):
    y = pd.DataFrame({"growth": gdp["growth"], "other": np.cos(np.arange(len(gdp)) ** 2)})
    res = PHMCLARModel(y, states=gdp["phase"]).fit()
    for plot in res.plot_regimes, res.plot_forecast:
        assert [axes.get_ylabel() for axes in plot().axes[:-1]] == ["growth", "other"]
        assert plot(endog="other").axes[0].lines[0].get_ydata()[-1] == y["other"].iloc[-1]
    assert len(res.plot_diagnostics().axes) == 2 * len(res.plot_diagnostics(endog=1).axes) == 8


@pytest.mark.parametrize("kind", ["smoothed", "filtered"])
@pytest.mark.parametrize("options", [{}, {"form": "mean"}, {"labelling": "selective"}])
def test_without_labels_the_series_speaks_alone_and_the_labels_stay_marked(gdp, kind, options):
    model = PHMCLARModel(gdp["growth"], states=gdp["phase"], **options)
    res = model.smooth(model.start_params)
    alone = res.plot_regimes(probabilities=kind, use_labels=False)
    unlabelled = res.apply(gdp["growth"]).plot_regimes(probabilities=kind)
    labelled = res.plot_regimes(probabilities=kind)
    drawn, expected, certain = (
        figure.axes[1].collections[0].get_paths()[0].vertices
        for figure in (alone, unlabelled, labelled)
    )
    assert_allclose(drawn, expected, atol=1e-12)
    assert abs(drawn - certain).max() > 0.5
    assert len(marks(alone, "labels")) == 2
    with pytest.raises(TypeError, match="use_labels"):
        res.plot_regimes(use_labels="no")


MONTHS = pd.period_range("2002-01", periods=60, freq="M")


@pytest.mark.parametrize(
    "index",
    [
        MONTHS,
        pd.date_range("2002", periods=60, freq="h", tz="Asia/Tokyo"),
        MONTHS.strftime("%YM%m"),
        pd.to_timedelta(np.arange(60), "min"),
    ],
    ids=["periods", "dates", "text", "durations"],
)
def test_a_forecast_continues_the_line_that_pandas_drew(index):
    y = pd.Series(np.sin(np.arange(60)), index).diff()
    model = PHMCLARModel(y, 1)
    axes = y.plot(ax=pyplot.subplots()[1])
    model.smooth(model.start_params, cov_type="none").plot_forecast(8, ax=axes)
    drawn, past, mean = (line.get_xydata() for line in axes.lines[:3])
    assert_allclose(past, drawn[-40:])
    assert_allclose(mean[:, 0], drawn[-1, 0] + (drawn[1, 0] - drawn[0, 0]) * np.arange(9))
    left, right = axes.get_xlim()
    assert left <= drawn[1, 0] < mean[-1, 0] <= right


def test_regimes_are_drawn_on_the_times_that_pandas_drew_in_every_panel():
    y = pd.Series(np.sin(np.arange(60)), MONTHS)
    upper, lower = pyplot.subplots(2)[1]
    y.plot(ax=upper)
    model = PHMCLARModel(y, 2, 0)
    model.smooth(model.start_params, cov_type="none").plot_regimes(ax=[upper, lower])
    assert_allclose(upper.lines[1].get_xydata(), upper.lines[0].get_xydata())
    assert lower.get_xlim() == upper.get_xlim()
    assert_allclose(lower.dataLim.intervalx, MONTHS.asi8[[0, -1]], atol=1)
