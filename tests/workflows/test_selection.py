import numpy as np
import pandas as pd
import pytest
from paper import GENERATOR

from phmclar_sm import PHMCLARModel, select_order


def test_bic_finds_the_generators_size():
    chosen = select_order(GENERATOR.simulate(1500, rng=0)["y"], [3, 4, 5], [1, 2, 3])
    assert (chosen.k_regimes, chosen.order) == (4, 2)
    assert chosen.best.bic == chosen.table["bic"].min()


def test_cells_share_their_rows_and_failures_do_not_stop_the_rest(gdp, capsys):
    gdp.iloc[50, 0] = np.nan
    chosen = select_order(gdp["growth"], [1, 2], [0, 3], states=gdp["phase"], ic="aic", disp=True)
    table = chosen.table
    assert table.loc[1, "llf"].isna().all()
    assert table.loc[1, "reason"].str.contains("k_regimes").all()
    alone = PHMCLARModel(gdp["growth"], 2, 0, states=gdp["phase"], hold_back=3).fit()
    assert table.loc[(2, 0), "aic"] == alone.aic
    assert alone.nobs == chosen.best.nobs == len(gdp) - 3 - 4
    assert "Selecting" in capsys.readouterr().err


def test_processes_change_nothing(gdp):
    tables = [select_order(gdp["growth"], [1, 2], range(2), n_jobs=n).table for n in (1, 2)]
    pd.testing.assert_frame_equal(*tables)


def test_a_collapsed_fit_does_not_win():
    labels = np.arange(200) // 50 % 2
    y = np.random.default_rng(0).normal(size=200)
    y[50:100], y[150:] = 0.99 ** np.arange(50), 0.99 ** np.arange(50)
    y[49], y[149] = 1 / 0.99, 1 / 0.99
    chosen = select_order(y, 2, [0, 1], states=labels)
    assert chosen.order == 0
    assert chosen.table["bic"].idxmin() == (2, 1)
    assert "floored" in chosen.table.loc[(2, 1), "reason"]


def test_bad_data_is_an_error_and_not_a_table():
    with pytest.raises(ValueError, match="infinite"):
        select_order([1, np.inf, 2], [2], [1])
    with pytest.raises(TypeError, match="swiching"):
        select_order(np.arange(30.0), [2], [1], swiching_ar=False)


@pytest.mark.parametrize("missing", ["skip", "drop"])
def test_every_order_of_the_mean_form_has_the_same_rows_and_labels(missing):
    """With one set of rows and labels, a change of units adds the same to every log-likelihood."""
    rng = np.random.default_rng(0)
    labels = np.tile(np.arange(12) // 3 % 2, 6)
    y, x, z = 3 * labels + rng.normal(size=72), rng.normal(size=72), np.ones((72, 1))
    x[7::17] = z[:3] = np.nan
    options = {"exog": x, "exog_tvtp": z, "groups": np.arange(72) // 12, "missing": missing}
    options |= {"form": "mean", "switching_ar": False, "states": labels}
    chosen, tenfold = (select_order(y * unit, 2, [0, 2], **options) for unit in (1, 10))
    shift = chosen.table["llf"] - tenfold.table["llf"]
    np.testing.assert_allclose(shift, chosen.best.nobs * np.log(10), atol=1e-3)
    assert chosen.order == 0  # so the labels of no presample count
    assert chosen.best.label_recovery()["labels"] == len(chosen.best.llf_obs)
