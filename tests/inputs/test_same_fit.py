"""Inputs that must give the same result as clean ones."""

import copy
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, backtest, select_order

RNG = np.random.default_rng(0)
DATES = pd.date_range("2000-01-01", periods=120, freq="MS")
REGIME = np.arange(120) // 15 % 2
Y = pd.Series(np.round(10 * RNG.normal(size=120) + 25 * REGIME), DATES)
X = pd.Series(np.round(5 * RNG.normal(size=120)), DATES, name="x")
LABELS = pd.Series(np.where(RNG.random(120) < 0.4, REGIME, np.nan), DATES)
WORDS = LABELS.map({0: "calm", 1: "recession"}).astype(object)


@pytest.fixture(scope="module")
def clean():
    return PHMCLARModel(Y, states=LABELS).fit()


def assert_same(res, clean):
    assert_allclose(res.params, clean.params, atol=1e-4)
    assert res.llf == pytest.approx(clean.llf, abs=1e-7)
    assert_allclose(res.forecast(2), clean.forecast(2), atol=1e-4)


def read_only(series):
    values = series.to_numpy(copy=True)
    values.flags.writeable = False
    return values


NUMBERS = {
    "float32": lambda s: s.astype("float32"),
    "integers": lambda s: s.astype("int16"),
    "Float64": lambda s: s.astype("Float64"),
    "arrow": lambda s: s.astype("double[pyarrow]"),
    "text": lambda s: s.astype(str) + " ",
    "arrow text": lambda s: s.astype(str).astype("string[pyarrow]"),
    "categorical": lambda s: s.astype("category"),
    "list": list,
    "frame": pd.Series.to_frame,
    "read-only": read_only,
    "strided": lambda s: np.repeat(s.to_numpy(), 2)[::2],
    "big-endian": lambda s: s.to_numpy().astype(">f8"),
    "masked": lambda s: np.ma.masked_invalid(s.to_numpy()),
}


@pytest.mark.parametrize("form", NUMBERS.values(), ids=NUMBERS)
def test_numbers_through_every_entry_point(form):
    expected = PHMCLARModel(Y, states=LABELS, exog=X).fit()
    res = PHMCLARModel(form(Y), states=LABELS, exog=form(X)).fit()
    assert_allclose(res.params, expected.params)
    assert_allclose(
        res.forecast(3, exog=form(X.iloc[:3].reset_index(drop=True))),
        expected.forecast(3, exog=X.to_numpy()[:3]),
    )
    assert expected.apply(form(Y), states=LABELS, exog=form(X)).llf == pytest.approx(expected.llf)
    head = expected.apply(Y.iloc[:100], exog=X)
    for add in head.append, head.extend:
        assert add(form(Y.iloc[100:]), exog=form(X.iloc[100:])).llf == add(Y.iloc[100:], exog=X).llf
    assert select_order(form(Y), 2, 1, states=LABELS, exog=form(X)).best.llf == pytest.approx(
        expected.llf
    )


LABEL_FORMS = {
    "categorical": WORDS.astype("category"),
    "object": WORDS.where(WORDS.notna(), None),
    "string": WORDS.astype("string"),
    "arrow": WORDS.astype("string[pyarrow]"),
    "Int64": LABELS.astype("Int64"),
    "boolean": LABELS.astype("boolean"),
    "float categories": LABELS.astype("category"),
    "empty": WORDS.fillna(""),
    "blank": WORDS.fillna("  ").astype("category"),
    "pd.NA": WORDS.where(WORDS.notna(), pd.NA),
    "list": list(WORDS),
    "numpy text": np.array(list(WORDS)),
    "frame": WORDS.to_frame(),
    "dict": WORDS.dropna().to_dict(),
    "singleton sets": WORDS.dropna().map(lambda word: {word}),
    "one-hot weights": pd.get_dummies(WORDS.dropna()),
    "shuffled": WORDS.sample(frac=1, random_state=0),
    "fewer dates": WORDS.dropna(),
    "more dates": pd.concat([pd.Series({pd.Timestamp("1990-01-01"): "other"}), WORDS]),
    "periods": WORDS.to_period("M"),
    "text dates": WORDS.set_axis(DATES.strftime("%Y-%m-%d")),
    "zoned": WORDS.tz_localize("Asia/Tokyo"),
}


@pytest.mark.parametrize("labels", LABEL_FORMS.values(), ids=LABEL_FORMS)
def test_labels(labels, clean):
    before = copy.deepcopy(labels)
    assert_same(PHMCLARModel(Y, states=labels).fit(), clean)
    assert repr(labels) == repr(before)


def test_spellings_are_merged_unless_named(clean):
    messy = WORDS.copy()
    messy.iloc[np.flatnonzero(WORDS == "recession")[:2]] = "Recession", "recession "
    with pytest.warns(ValueWarning, match="merged") as caught:
        res = PHMCLARModel(Y, states=messy).fit()
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert res.model.regimes == ["calm", "recession"]
    assert_same(res, clean)
    apart = PHMCLARModel(Y, states=messy, regimes=["calm", "recession", "Recession", "recession "])
    assert (
        apart.smooth(apart.start_params).viterbi()[messy.dropna().index[1:]].tolist()
        == messy.dropna().tolist()[1:]
    )


@pytest.mark.parametrize(
    "other",
    ["re\u0301cession", "\uff52écession", "récession\u200b", "récession\0", "\xa0récession"],
)
def test_labels_that_look_the_same_are_merged(other, clean):
    messy = WORDS.astype(object).replace("recession", "récession")
    messy.iloc[np.flatnonzero(WORDS == "recession")[:2]] = other
    with pytest.warns(ValueWarning, match="merged"):
        res = PHMCLARModel(Y, states=messy).fit()
    assert res.model.regimes == ["calm", "récession"]
    assert_same(res, clean)


def test_leading_gaps_and_empty_rows(clean):
    earlier = Y.reindex(pd.date_range("1999-10-01", DATES[-1], freq="MS"))
    assert_same(PHMCLARModel(earlier, states=LABELS, missing="raise").fit(), clean)
    text = pd.DataFrame({"y": Y, "s": WORDS}).to_csv().replace("\n", "\n,,\n,,\n", 1) + ",,\n"
    frame = pd.read_csv(io.StringIO(text), index_col=0)
    assert_same(PHMCLARModel(frame["y"], states=frame["s"]).fit(), clean)


def test_dates_are_sorted(clean):
    assert_same(PHMCLARModel(Y[::-1], states=LABELS.to_numpy()[::-1]).fit(), clean)
    table = pd.DataFrame({"y": Y, "s": LABELS})[::-1].reset_index()
    assert_same(
        PHMCLARModel(table["y"], states=table["s"].dropna(), dates=table["index"]).fit(), clean
    )
    shuffled = PHMCLARModel(Y.sample(frac=1, random_state=0), states=LABELS)
    assert backtest(shuffled, -2).nowcasts.equals(backtest(clean.model, -2).nowcasts)


def test_an_integer_index_is_never_sorted(clean):
    with pytest.warns(ValueWarning, match="does not increase"):
        model = PHMCLARModel(Y.set_axis(np.arange(120)[::-1]), states=LABELS.to_numpy())
    assert_same(model.fit(), clean)


def test_panel_rows_in_any_order():
    table = pd.DataFrame(
        {
            "y": Y.to_numpy(),
            "s": LABELS.to_numpy(),
            "unit": np.repeat(list("abc"), 40),
            "t": np.tile(DATES[:40], 3),
        }
    )
    expected = PHMCLARModel(table["y"], states=table["s"], groups=table["unit"]).fit()
    woven = table.sort_values("t", kind="stable").reset_index(drop=True)
    shuffled = table.sample(frac=1, random_state=0)
    by_date, indexed = shuffled.set_index("t"), shuffled.set_index(["unit", "t"])
    for model in (
        PHMCLARModel(woven["y"], states=woven["s"], groups=woven["unit"]),
        PHMCLARModel(
            woven["y"].to_numpy(), states=woven["s"].to_numpy(), groups=list(woven["unit"])
        ),
        PHMCLARModel(by_date["y"], states=by_date["s"], groups=by_date["unit"].astype("category")),
        PHMCLARModel(shuffled["y"], states=table["s"], groups=table["unit"], dates=table["t"]),
        PHMCLARModel(indexed["y"], states=indexed["s"].sort_index()),
    ):
        res = model.fit()
        assert_same(res, expected)
        assert_allclose(
            res.smoothed_marginal_probabilities, expected.smoothed_marginal_probabilities, atol=1e-6
        )
    assert res.viterbi().index.equals(indexed.sort_index().groupby("unit").tail(39).index)


INDEXES = {
    "periods": pd.period_range("2000-01", periods=123, freq="M"),
    "two-week periods": pd.period_range("2000-01", periods=123, freq="2W"),
    "with freq": pd.date_range("2000", periods=123, freq="QS"),
    "month ends": pd.DatetimeIndex(pd.date_range("2000", periods=123, freq="ME").to_numpy()),
    "mid-month": pd.DatetimeIndex(
        (pd.date_range("2000", periods=123, freq="MS") + pd.Timedelta(days=14)).to_numpy()
    ),
    "seconds": pd.DatetimeIndex(
        pd.date_range("1800-01-01", periods=123, freq="YS", unit="s").to_numpy()
    ),
    "days over a clock change": pd.date_range(
        "2020-11-27", periods=123, tz="Europe/Paris"
    )._with_freq(None),
    "hours over a clock change": pd.date_range(
        "2021-10-26 02:00", periods=123, freq="h", tz="Europe/Paris"
    )._with_freq(None),
    "years": pd.Index(np.arange(1900, 2023)),
    "every fifth year": pd.Index(np.arange(1400, 2015, 5)),
    "decimal years": pd.Index(1990 + np.arange(123) / 4),
    "durations": pd.timedelta_range(0, periods=123, freq="5min"),
}


@pytest.mark.filterwarnings("ignore:assert_index_equal will check the 'freq'")
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_forecasts_continue_the_index(index, clean):
    res = PHMCLARModel(Y.set_axis(index[:120]), states=LABELS.to_numpy()).smooth(clean.params)
    for each in res, copy.deepcopy(res):
        pd.testing.assert_index_equal(each.forecast(3).index, index[120:], exact="equiv")
        pd.testing.assert_index_equal(
            each.predict(index[118] if index.dtype.kind == "M" else 118, 122).index,
            index[118:],
            exact="equiv",
        )
        pd.testing.assert_index_equal(
            each.extend([1, 2]).forecast(1).index, index[122:], exact="equiv"
        )
    assert_allclose(res.forecast(3, {index[121]: 1}), clean.forecast(3, [None, 1, None]))


@pytest.mark.parametrize(
    "index",
    [DATES.strftime("%Y-%m-%d"), DATES.date, DATES.astype(object), pd.CategoricalIndex(DATES)],
)
def test_dates_in_disguise(index, clean):
    res = PHMCLARModel(Y.set_axis(index)[::-1], states=LABELS).fit()
    assert_same(res, clean)
    assert res.forecast(1).index[0].date() == datetime.date(2010, 1, 1)


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9), (1e-40, 0)])
@pytest.mark.parametrize(
    "options", [{}, {"switching_ar": False, "dist": "t"}, {"states": LABELS, "trend": "ct"}]
)
def test_units_and_offsets(scale, shift, options):
    base = PHMCLARModel(Y, 2, exog=X, **options).fit()
    res = PHMCLARModel(Y * scale + shift, 2, exog=X / scale + shift, **options).fit()
    assert res.llf + res.nobs * np.log(scale) == pytest.approx(base.llf, abs=1e-4)
    assert_allclose(
        res.smoothed_marginal_probabilities, base.smoothed_marginal_probabilities, atol=1e-4
    )
    assert_allclose(res.process.sigma2 / scale**2, base.process.sigma2, rtol=1e-4)
    kept = ~base.params.index.str.startswith("const")
    assert_allclose(res.tvalues[kept], base.tvalues[kept], rtol=2e-3, atol=1e-3)
    both = "ar.L1" + "[0]" * options.get("switching_ar", True) + ", x[1]"
    assert res.wald_test(both).statistic == pytest.approx(base.wald_test(both).statistic, rel=1e-2)


def test_renaming_and_reordering_permutes_the_fit(clean):
    res = PHMCLARModel(Y, states=WORDS, regimes=["recession", "calm"]).fit()
    assert_allclose(res.transition_matrix, clean.transition_matrix.iloc[::-1, ::-1], atol=1e-5)
    assert_allclose(
        res.bse[["const[calm]", "sigma2[recession]"]],
        clean.bse[["const[0]", "sigma2[1]"]],
        rtol=1e-4,
    )


def test_the_model_keeps_its_own_copy(clean):
    y, labels = Y.to_numpy(copy=True), LABELS.to_numpy(copy=True)
    model = PHMCLARModel(y, states=labels)
    y[:], labels[:] = 0, 0
    res = model.fit()
    assert_same(res, clean)
    assert all(
        isinstance(a, np.ndarray)
        for a in (res.params, res.bse, res.resid, res.forecast(2), res.conf_int())
    )


def test_index_levels_and_flags_are_matched_by_name():
    index = pd.MultiIndex.from_product([range(10), range(12)], names=["unit", "cycle"])
    y, labels = Y.set_axis(index), LABELS.set_axis(index)
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), index, ["a", "b"])
    plain = PHMCLARModel(y, states=labels, exog=x, switching_exog=[False, True])
    for flags in {"b": True, "a": False}, pd.Series({"b": True, "a": False}):
        named = PHMCLARModel(y, states=labels.swaplevel(), exog=x.swaplevel(), switching_exog=flags)
        assert named.param_names == plain.param_names
        assert named.loglike(plain.start_params) == plain.loglike(plain.start_params)
