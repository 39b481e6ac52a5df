"""The examples, and the code in the README and the manual, run and say what the text claims."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import phmclar_sm
from phmclar_sm import PHMCLARModel, PHMCLARResults

ROOT = Path(__file__).parents[1]
CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if CODE.search(p.read_text("utf-8"))
]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize(
    ("command", "printed", "written"),
    [
        ("recessions.py", r"2008Q4 +1\.00 +0\.9\d +0\.99", "recessions.png"),
        ("nowcast.py", r"alone +0\.040\n.*0\.033\n.*switching +0\.026", "nowcast.png"),
        ("real_time.py --start 2007Q3", r"simulated(.*\n)*.*2009Q\d +recession", "real_time.png"),
        ("number_of_regimes.py", r"picks 2 regimes(.*\n)*.*p = 0\.05", None),
        ("shocks.py", r"\n8 +0\.\d+ +0\.\d+ +0\.\d+", "shocks.png"),
        ("value_at_risk.py", r"Two regimes:\n.*\n.*\n1 +0\.01 +0\.\d+ +0\.0(0[7-9]|1[0-4])", None),
        ("fleet.py", r"decoded correctly: 9\d", "fleet.png"),
        ("wrong_labels.py", r"Share of wrong labels: 0\.(29|30)", None),
        ("reproduce_paper.py --quick", r"\n70 +5\.\d +5\.\d", "paper-results/experiments.png"),
    ],
)
def test_example(command, printed, written, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(ROOT / "docs" / "examples" / sys.argv[0]), run_name="__main__")
    assert re.search(printed, capsys.readouterr().out)
    assert written is None or Path(written).stat().st_size > 10_000


def readme(res, **_):
    chance = res.smoothed_marginal_probabilities["recession"]
    assert res.mle_retvals["converged"]
    assert chance["2008Q4"] > 0.95 > 0.2 > chance["2007Q2"]


def fitting(res, restricted, ratio, chosen, test, **_):
    assert restricted.params["ar.L1[recession]"] == pytest.approx(0, abs=1e-12)
    assert (restricted.df_model, ratio > 0) == (res.df_model - 2, True)
    assert test.pvalue == 1 / 20
    table = chosen.table
    assert len(table) == 6
    assert (chosen.k_regimes, chosen.order) == table["bic"][table["reason"] == ""].idxmin()
    assert chosen.best.bic == pytest.approx(table["bic"][chosen.k_regimes, chosen.order])


def forecasting(res, outlook, wider, waiting, newer, **_):
    chance, unconditional = (
        each.regime_probabilities["recession"] for each in (outlook, res.get_forecast(4))
    )
    assert chance["2010Q1"] == pytest.approx(1)
    assert chance["2009Q4"] > unconditional["2009Q4"]
    assert (wider.se_mean > res.get_forecast(4).se_mean).all()
    assert waiting.loc["1982Q1", ["mean", "probability"]].tolist() == pytest.approx([0, 1])
    assert newer.nobs == res.nobs + 1
    assert newer.smoothed_marginal_probabilities["recession"]["2008Q1"] == pytest.approx(1)


def backtests(replay, **_):
    assert replay.nowcasts["recession"]["2008Q4"] > 0.9
    assert len(replay.scores()) >= 4


def vectors(both, edge, free, held, system, **_):
    assert edge.predicted_mean["unemployment"].item() == both["unemployment"].iloc[-1]
    assert edge.se_mean["growth"].item() > 0 == edge.se_mean["unemployment"].item()
    assert free["growth"][0] == pytest.approx(system.params["sigma2.growth[recession]"] ** 0.5)
    lag = system.params["ar.L1.growth.unemployment[recession]"]
    assert held["unemployment"][1] == pytest.approx(lag)


def plots(column, figure, **_):
    assert column.get_figwidth() == 3.5
    assert len(figure.axes) == 2
    assert all(axes.lines for axes in figure.axes)


def inputs(res, again, process, **_):
    assert again.forecast(4).equals(res.forecast(4))
    assert res.model.loglike(process) == pytest.approx(res.llf)


def labels(data, by_regime, quick, guided, selective, three, doubting, **_):
    assert by_regime.loc["recession"].round(2).tolist() == [24, 0.71, 0.77]
    assert guided.series_weight < 1
    for fit in quick, guided, selective:
        assert (fit.viterbi() == data["phase"].iloc[2:]).mean() > 0.9
    assert three.model.regimes == ["calm", "volatile", "recession"]
    assert three.mle_retvals["converged"]
    assert three.process.sigma2[1] > 2 * three.process.sigma2[0]
    assert doubting.process.label_error == 0.05
    assert len(doubting.suspect_labels()) < 0.1 * doubting.nobs


def model(paper, **_):
    assert paper.mle_retvals["starts"] == 5
    assert paper.llf == pytest.approx(paper.model.fit().llf, abs=1e-3)


def panels(panel, fit, big, **_):
    assert fit.cov_type == "cluster"
    assert len(fit.forecast(2)) == 60
    assert big.llf == pytest.approx(PHMCLARModel(panel["y"], states=panel["state"]).fit().llf)
    assert len(pd.read_parquet("probabilities")) == big.nobs
    assert PHMCLARResults.load("estimates.pkl").bse.equals(big.bse)


def statsmodels(regression, intercepts, hamilton, means, **_):
    fit = intercepts.fit()
    assert regression.loglike(fit.params) == pytest.approx(fit.llf)
    fit = means.fit()
    params = pd.Series(fit.params, means.param_names)[hamilton.param_names]
    assert hamilton.loglike(params.to_numpy()) == pytest.approx(fit.llf)


CLAIMS = readme, labels, fitting, forecasting, backtests, vectors, panels, plots
CLAIMS += statsmodels, inputs, model


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual(page):
    """Pages continue from the README's example. Each one's claims are checked on its variables."""
    names = {}
    for source in dict.fromkeys([ROOT / "README.md", page]):
        for block in CODE.findall(source.read_text("utf-8")):
            exec(block, names)
    {claims.__name__: claims for claims in CLAIMS}[page.stem.lower()](**names)


def test_the_package_imports_and_computes_with_nowhere_to_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even the superuser."""
    shutil.copytree(
        Path(phmclar_sm.__file__).parent, "phmclar_sm", ignore=shutil.ignore_patterns("__pycache__")
    )
    Path("phmclar_sm/_kernels/__pycache__").touch()
    Path("home").touch()
    environment = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home")
    )
    process = "p.PHMCLARProcess([[0, 1], [1, 0]], 0, None, 1)"
    code = f"import phmclar_sm as p; print(p.__file__, {process}.initial)"
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.startswith(str(tmp_path))
    assert output.endswith("[0.5 0.5]\n")
