"""The summary with a table for each regime and a column for each equation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from recessions import us_economy

from phmclar_sm import PHMCLARModel


@pytest.mark.parametrize("options", [{}, {"switching_ar": False, "cross_lags": False, "dist": "t"}])
def test_every_parameter_is_in_its_cell(options):
    data = us_economy()
    series = data[["growth", "unemployment"]].set_axis(["g", "u_%"], axis=1)
    model = PHMCLARModel(series, states=data["phase"], **options)
    res = model.fit_constrained({"const.g[recession]": -0.5}, search="none")
    summary = res.summary(by="regime")
    seen = set()
    for regime, table in zip(model.regimes, summary.tables[1:]):
        (_, *equations), *rows = table.data
        assert (table.title, equations) == (f"Regime {regime} parameters", ["g", "u_%"])
        for (term, *estimates), (_, *errors) in zip(rows[::2], rows[1::2]):
            for equation, estimate, error in zip(equations, estimates, errors):
                name = f"{term.removesuffix(' (shared)')}.{equation}"
                name += "" if term.endswith("(shared)") else f"[{regime}]"
                assert bool(estimate) == (name in res.params)
                if name in res.fixed_params:
                    assert (estimate, error) == ("-0.5000", "(fixed)")
                elif estimate:
                    found = float(estimate), float(error.strip("()"))
                    assert found == pytest.approx((res.params[name], res.bse[name]), abs=1e-4)
                seen.add(name)
    others = [row[0] for table in summary.tables[3:-1] for row in table.data[1:]]
    assert sorted(others) == sorted(set(res.params.index) - seen)
    assert r" & g & u\_\% \\" in summary.as_latex()
    assert "<th>g</th><th>u_%</th>" in summary.as_html()
    assert ",'(0." in summary.as_csv()
    assert pickle.loads(pickle.dumps(summary)).as_text() == summary.as_text()


def test_many_series_get_correlations():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 6)), columns=list("abcdef"))
    _, regime, correlations, _ = PHMCLARModel(y, 1, 0).fit().summary(by="regime").tables
    assert [row[0] for row in regime.data] == ["", "const", "", "sigma2", ""]
    assert float(correlations.data[2][1]) == pytest.approx(y["a"].corr(y["b"]), abs=0.005)


def test_one_series_is_always_by_regime(fitted):
    assert fitted.summary(by="regime").as_text() == fitted.summary().as_text()
    with pytest.raises(ValueError, match="by must be one of 'equation', 'regime'"):
        fitted.summary(by="state")
