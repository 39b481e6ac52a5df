import io
import json
import os
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import random_case

from phmclar_sm import PHMCLARModel, PHMCLARProcess, PHMCLARResults

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_save_and_load(fitted, tmp_path):
    fitted.save(tmp_path / "fit.pkl")
    for res in PHMCLARResults.load(tmp_path / "fit.pkl"), pd.read_pickle(tmp_path / "fit.pkl"):
        assert str(res.summary()) == str(fitted.summary())
        assert (
            res.get_forecast(3, "recession")
            .summary_frame()
            .equals(fitted.get_forecast(3, "recession").summary_frame())
        )
        assert_array_equal(res.mle_retvals["llf_trace"], fitted.mle_retvals["llf_trace"])
        assert res.model.fit().params.equals(fitted.params)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.HessianInversionWarning")
@pytest.mark.parametrize("seed", range(15))
def test_any_options_also_after_extend(seed):
    case = random_case(seed, rows=40, gaps=True)
    res = case.model().smooth(case.process, cov_type="robust")
    for each in res, res.extend([0.5], **case.columns(slice(-1, None))):
        file = io.BytesIO()
        each.save(file)
        loaded = PHMCLARResults.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary()) == str(each.summary())
        assert_array_equal(
            *(r.forecast(3, **case.columns(slice(-3, None))) for r in (loaded, each))
        )


def test_files_name_nothing_but_the_entry_point(fitted):
    names = [
        arg for op, arg, _ in pickletools.genops(pickle.dumps(fitted, 3)) if op.name == "GLOBAL"
    ]
    assert names == ["phmclar_sm _restore_results"]


def test_a_failed_save_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.pkl"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="fit.pkl"):
        fitted.save(path)
    assert [(p, p.read_text()) for p in tmp_path.iterdir()] == [(path, "old")]


def test_truncated_foreign_and_newer_files(fitted):
    class Newer:
        def __reduce__(self):
            entry, (version, state) = fitted.__reduce__()
            return entry, (version + 1, state)

    whole = pickle.dumps(fitted)
    for payload in (
        b"",
        whole[:10],
        whole[: len(whole) // 2],
        whole[:-1],
        pickle.dumps([1]),
        pickle.dumps(np.ones(2)),
    ):
        with pytest.raises(ValueError, match="truncated"):
            PHMCLARResults.load(io.BytesIO(payload))
    with pytest.raises(ValueError, match="newer.*Upgrade"):
        PHMCLARResults.load(io.BytesIO(pickle.dumps(Newer())))


def test_a_model_can_be_pickled(fitted):
    assert pickle.loads(pickle.dumps(fitted.model)).loglike(fitted.params) == fitted.model.loglike(
        fitted.params
    )


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("results-*.pkl")), ids=lambda path: path.stem)
def test_files_of_every_format_open_whole(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    res = PHMCLARResults.load(path)
    forecast = res.forecast(
        2, **{name: pd.DataFrame(value) for name, value in expected["future"].items()}
    )
    assert res.model.param_names == expected["names"]
    assert list(map(str, forecast.index)) == expected["dates"]
    for name, value in {
        "params": res.params,
        "bse": res.bse,
        "llf": res.llf_obs.sum(),
        "forecast": forecast,
    }.items():
        assert_allclose(value, expected[name], rtol=1e-9)


def test_process_json_of_version_1_opens_whole():
    process = PHMCLARProcess.from_json((FIXTURES / "process-v1.json").read_text())
    assert (process.regimes, process.df, process.label_error) == (["new", "worn"], 5, 0.1)
    assert_array_equal(process.transition_coefs, [[[2, -1], [0, 0]], [[-np.inf] * 2, [0, 0]]])
    assert_array_equal(
        np.column_stack(
            [
                process.const,
                process.trend,
                process.exog_coefs,
                process.ar,
                process.sigma2,
                process.initial,
            ]
        ),
        [[0, 0.01, 3, 0.5, 1, 1], [1, 0.02, 4, 0.25, 2, 0]],
    )
    assert (process.presample_mean, process.presample_cov) == (7, 9)
    assert np.isfinite(
        PHMCLARModel(
            [1, 2],
            2,
            trend="ct",
            exog=[0, 1],
            exog_tvtp=np.eye(2),
            dist="t",
            allowed_transitions="left-to-right",
        ).loglike(process)
    )


def test_process_json_of_version_2_opens_whole():
    process = PHMCLARProcess.from_json((FIXTURES / "process-v2.json").read_text())
    assert (process.regimes, process.names, process.form) == (["up", "down"], ["a", "b"], "mean")
    for name, value in {
        "transition": [[0.9, 0.1], [0.2, 0.8]],
        "const": [[1, 0], [-1, 2]],
        "ar": [[[[0.5, 0.1], [0, 0.2]]], [[[0.3, 0], [-0.1, 0.4]]]],
        "sigma2": [[[1, 0.3], [0.3, 2]], [[3, -0.5], [-0.5, 4]]],
        "label_rate": [0.3, 0.8],
        "label_carry": 0.5,
    }.items():
        assert_array_equal(getattr(process, name), value)


@pytest.mark.parametrize("name", ["results-vector", "estimates"])
def test_load_opens_the_results_of_version_2(name):
    path = FIXTURES / "pickles-1.1.0" / f"{name}.pkl"
    expected = json.loads(path.with_name("expected.json").read_text())[name]
    assert PHMCLARResults.load(path).llf == pytest.approx(expected[0][0], rel=1e-9)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_is_written_to_and_not_replaced(gdp, tmp_path):
    res = PHMCLARModel(gdp["growth"].iloc[:30], 1).fit(search="none")
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        res.save(tmp_path / "pipe")
        assert PHMCLARResults.load(io.BytesIO(reader.read())).llf == res.llf
    assert (tmp_path / "pipe").is_fifo()


def test_options_that_come_from_numpy_are_saved(gdp):
    def from_numpy(**options):
        return {name: np.array([value])[0] for name, value in options.items()}

    model_options = from_numpy(
        order=1, trend="c", initial="estimated", missing="skip", label_error="estimate",
        dist="normal", labelling="random", form="intercept", switching_ar=False,
    )  # fmt: skip
    fit_options = from_numpy(
        method="auto", search="none", cov_type="opg", sort_by="mean", tol=1e-3, maxiter=500, rng=1
    )
    endog = gdp["growth"].rename(np.str_("growth"))
    model = PHMCLARModel(endog, states=gdp["phase"], **model_options)
    res = model.fit_constrained({np.str_("ar.L1"): np.float32(0.25)}, **fit_options)
    file = io.BytesIO()
    res.save(file)
    assert PHMCLARResults.load(io.BytesIO(file.getvalue())).llf == res.llf
