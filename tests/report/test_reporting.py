"""Summaries, residual tests and plots."""

import csv
import io
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose
from paper import GENERATOR
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from phmclar_sm import PHMCLARModel

NAMES = ["<b>&amp;</b>", "=1+$x_{$", '_50%, "衰退" [a]', "@sum\\"]


@pytest.fixture(scope="module")
def awkward():
    data = GENERATOR.simulate(60, 3, rng=0)
    x = pd.Series(np.random.default_rng(0).normal(size=len(data)), data.index, name="-x~y")
    return PHMCLARModel(
        data["y"].rename("$y_^$"),
        order=2,
        exog=x,
        states=data["state"].cat.rename_categories(NAMES),
    ).fit()


def test_summary_reports_the_fit(fitted):
    header, expansion, recession, transitions, _ = fitted.summary(alpha=0.1).tables
    counts = {row[2]: row[3] for row in header.data}
    assert [counts[key] for key in ("Labelled rows:", "Hidden rows:", "Sequences:")] == [
        "190",
        "11",
        "1",
    ]
    assert float(counts["BIC:"]) == pytest.approx(fitted.bic, abs=1e-3)
    assert (expansion.title, transitions.title) == (
        "Regime expansion parameters",
        "Regime transition parameters",
    )
    name = "ar.L1[recession]"
    expected = [getattr(fitted, a)[name] for a in ("params", "bse", "tvalues", "pvalues")]
    assert_allclose(
        np.array(recession.data[2][1:], float),
        [*expected, *fitted.conf_int(0.1).loc[name]],
        atol=1e-3,
    )


def test_small_units_keep_their_digits(gdp, fitted):
    res = PHMCLARModel(gdp["growth"] * 1e-8, states=gdp["phase"]).fit()
    assert float(res.summary().tables[1].data[3][1]) * 1e16 == pytest.approx(
        fitted.params["sigma2[expansion]"], rel=1e-3
    )


def test_names_stay_text_in_summaries(awkward):
    summary = awkward.summary()
    page = ElementTree.fromstring(f"<div>{summary.as_html()}</div>")
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    for name in [*NAMES, "-x~y", "$y_^$"]:
        assert name in summary.as_text()
        assert name in "".join(page.itertext())
        assert any(name in cell for cell in cells)
    assert page.find(".//b") is None
    for cell in cells:
        assert not cell.startswith(tuple("=+-@")) or np.isfinite(float(cell))
    for escaped in (
        r"\textless{}b\textgreater{}\&amp;",
        r"=1+\$x\_\{\$",
        r'\_50\%, "衰退" {[}a{]}',
        r"@sum\textbackslash{}",
    ):
        assert escaped in summary.as_latex()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text_in_plots(awkward):
    for figure in awkward.plot_regimes(1), awkward.plot_forecast(2, sequence=1, exog=[0, 0]):
        figure.savefig(io.BytesIO())
        texts = {text.get_text(): text for text in figure.findobj(Text)}
        assert not any(texts[name].get_parse_math() for name in [*NAMES, "$y_^$"])


def test_residual_tests_match_their_references(fitted):
    resid = fitted.quantile_resid
    reference = acorr_ljungbox(resid, 10, boxpierce=True, model_df=1).to_numpy().T
    assert_allclose(fitted.test_serial_correlation("ljungbox", df_adjust=True)[0], reference[:2])
    assert_allclose(
        fitted.test_serial_correlation("boxpierce", df_adjust=True, lags=[2, 5])[0],
        reference[2:, [1, 4]],
    )
    assert_allclose(fitted.test_normality()[0, :2], stats.jarque_bera(resid))
    ratio = (resid.iloc[-67:] ** 2).sum() / (resid.iloc[:67] ** 2).sum()
    assert_allclose(fitted.test_heteroskedasticity()[0], [ratio, 2 * stats.f.cdf(ratio, 67, 67)])


def test_residual_tests_hold_their_size_on_panels_with_gaps():
    pvalues = []
    for seed in range(60):
        y = GENERATOR.simulate(15, 40, rng=seed)["y"]
        y.iloc[8::34] = np.nan
        res = PHMCLARModel(y, 4, 2).smooth(GENERATOR)
        pvalues.append(
            [
                res.test_serial_correlation()[0, 1, -1],
                res.test_normality()[0, 1],
                res.test_heteroskedasticity()[0, 1],
            ]
        )
    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in np.transpose(pvalues))


def test_plots_show_the_results(fitted, gdp):
    regimes, fan, diagnostics = (
        fitted.plot_regimes(),
        fitted.plot_forecast(4, "recession"),
        fitted.plot_diagnostics(),
    )
    assert all(isinstance(figure, Figure) for figure in (regimes, fan, diagnostics))
    x, y = regimes.axes[0].lines[0].get_data()
    assert pd.Timestamp(x[0]) == pd.Timestamp("1959-07-01")
    assert_allclose(y, gdp["growth"].iloc[1:])
    assert_allclose(fan.axes[0].lines[1].get_ydata()[1:], fitted.forecast(4, "recession"))
    assert_allclose(diagnostics.axes[0].lines[0].get_ydata(), fitted.quantile_resid)


def test_plots_choose_a_sequence(awkward):
    assert_allclose(
        awkward.plot_diagnostics(2).axes[0].lines[0].get_ydata(), awkward.quantile_resid.loc[2]
    )
    with pytest.raises(ValueError, match="one of 0, 1, 2"):
        awkward.plot_regimes(7)


def test_without_matplotlib_the_error_names_the_extra(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"phmclar_sm\[plot\]"):
        fitted.plot_regimes()


def test_box_pierce_on_short_sequences_has_the_mean_of_chi_squared():
    """Under white noise each lag adds one, however few pairs it has."""
    rng, groups = np.random.default_rng(0), np.arange(2000) // 5
    models = (PHMCLARModel(rng.normal(size=2000), 1, 0, groups=groups) for _ in range(200))
    statistics = [
        model.smooth([0, 1]).test_serial_correlation("boxpierce", lags=4)[0, 0] for model in models
    ]
    assert_allclose(np.mean(statistics, axis=0), [1, 2, 3, 4], rtol=0.2)
