"""Named columns are matched by name at every entry point, whatever the table and the names."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from phmclar_sm import PHMCLARModel, PHMCLARProcess

VALUES = np.random.default_rng(0).normal(size=(62, 6)) * [1, 3, 1, 2, 1, 1]
STATES = np.arange(60) // 6 % 2
HEADERS = {
    "text": ["a", "b"],
    "like the defaults": ["x1", "x2"],
    "integers": [7203, 6758],
    "default range": [0, 1],
    "reversed range": [1, 0],
    "tuples": [("Close", "A"), ("Close", "B")],
}


def as_lists(table):
    return {name: list(column) for name, column in table.items()}  # to_dict loses dates in 2.2.0


KINDS = {
    "dict": as_lists,
    "records": lambda table: table.to_records(index=False),
    "polars": lambda table: pytest.importorskip("polars").DataFrame(as_lists(table)),
    "arrow": lambda table: pytest.importorskip("pyarrow").table(as_lists(table)),
}


def tables(headers, rows):
    """The series, regressors and drivers, all under the same headers."""
    table = pd.DataFrame(VALUES)[rows]
    return [table.iloc[:, j : j + 2].set_axis(pd.Index(headers), axis=1) for j in (0, 2, 4)]


def build(endog, exog, exog_tvtp, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The column names of")
        return PHMCLARModel(endog, states=STATES, exog=exog, exog_tvtp=exog_tvtp, **options)


@pytest.fixture(scope="module")
def by_position():
    return build(*np.hsplit(VALUES[:60], 3)).fit(search="none", cov_type="none")


def named(by_position, headers, convert=lambda table: table):
    model = build(*map(convert, tables(headers, slice(60))))
    return model.smooth(by_position.params, cov_type="none")


def assert_goes_by_name(res, expected, new_tables):
    y, x, z = new_tables
    plain_y, plain_x, plain_z = np.hsplit(VALUES[60:], 3)
    plain = {"exog": plain_x, "exog_tvtp": plain_z}
    for method in "append", "extend", "apply":
        found = getattr(res, method)(y, exog=x, exog_tvtp=z).llf
        assert found == pytest.approx(getattr(expected, method)(plain_y, **plain).llf)
    assert_allclose(res.forecast(2, exog=x, exog_tvtp=z), expected.forecast(2, **plain))
    assert_allclose(
        res.process.simulate(2, exog=x, exog_tvtp=z, rng=0).iloc[:, :2],
        expected.process.simulate(2, **plain, rng=0).iloc[:, :2],
    )


@pytest.mark.parametrize("headers", HEADERS.values(), ids=HEADERS)
def test_headers_of_any_type_are_used_also_after_loading(by_position, headers):
    res = pickle.loads(pickle.dumps(named(by_position, headers)))
    y, x, z = (table.iloc[:, ::-1] for table in tables(headers, slice(60, None)))
    assert_goes_by_name(res, by_position, (y, x, z))
    one_row = res.append(y.iloc[0], exog=x.iloc[0], exog_tvtp=z.iloc[0].to_dict())
    assert one_row.llf == pytest.approx(res.append(y[:1], exog=x[:1], exog_tvtp=z[:1]).llf)


@pytest.mark.parametrize("convert", KINDS.values(), ids=KINDS)
def test_tables_of_any_kind_go_by_name(by_position, convert):
    res = named(by_position, ["a", "b"], convert)
    assert res.model.exog_names == res.model.endog_names == ["a", "b"]
    new = [convert(table.iloc[:, ::-1]) for table in tables(["a", "b"], slice(60, None))]
    assert_goes_by_name(res, by_position, new)
    table = pd.DataFrame({"y": VALUES[:60, 0], "day": pd.date_range("2000", periods=60)})
    with pytest.raises(TypeError, match="'day' must hold real numbers, not dates"):
        PHMCLARModel(convert(table), 2)


@pytest.mark.parametrize("kind", ["records", "polars", "arrow"])
def test_soft_weights_and_formulas_go_by_name(kind):
    table = pd.DataFrame({"y": VALUES[:60, 0], "x": VALUES[:60, 1]})
    weights = pd.DataFrame({"up": 0.2 + STATES, "down": 1.0})
    found, expected = (
        PHMCLARModel.from_formula(
            "y ~ x", each(table), states=each(weights), regimes=["down", "up"]
        )
        for each in (KINDS[kind], pd.DataFrame)
    )
    assert found.loglike(expected.start_params) == expected.loglike(expected.start_params)


def test_wrong_names_are_refused_or_flagged(by_position):
    future = {"exog": pd.DataFrame({"x2": [0], "X1": [1]}), "exog_tvtp": [1, 1]}
    with pytest.raises(ValueError, match="must have the model's 2 column"):
        named(by_position, ["x1", "x2"]).forecast(1, **future)
    with pytest.warns(ValueWarning, match="'x2' stands for 'x1'"):
        by_position.forecast(1, **future)


@pytest.mark.parametrize("headers", HEADERS.values(), ids=HEADERS)
def test_names_that_are_not_text_get_one_warning(headers):
    y, x, _ = tables(headers, slice(60))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = PHMCLARModel(y, 2, exog=x, switching_exog={headers[1]: False, headers[0]: True})
    assert len(caught) == (not isinstance(headers[0], str) and headers != [0, 1])
    shared = "x2.y1" if headers == [0, 1] else f"{headers[1]}.{headers[0]}"
    assert shared in model.param_names


def test_a_process_is_matched_to_a_model_by_name(by_position):
    res = named(by_position, ["a", "b"])
    reordered = build(*(table.iloc[:, ::-1] for table in tables(["a", "b"], slice(60))))
    assert reordered.loglike(res.process) == pytest.approx(res.llf)


def test_the_arguments_of_a_process_go_by_name():
    def process(arrange):
        matrix = arrange(pd.DataFrame([[0.5, 0.1], [0.1, 0.3]], ["a", "b"], ["a", "b"]))
        row = arrange(pd.DataFrame([[1.0, 2.0]], columns=["a", "b"]))
        return PHMCLARProcess(
            [[1]], row, [[matrix]], [matrix], trend=row, presample_mean=row, names=["a", "b"]
        )

    assert process(lambda table: table.iloc[::-1, ::-1]).to_json() == process(np.array).to_json()


def test_a_series_is_chosen_by_its_own_header(by_position):
    def shock(res, *impulse):
        return res.impulse_responses(0, *impulse, regime=0).iloc[0].tolist()

    for headers in [7203, 6758], HEADERS["tuples"]:
        res = named(by_position, headers)
        assert shock(res, headers[1]) == [0, 1]
        assert shock(res, pd.Series({headers[1]: 2, headers[0]: 3})) == [3, 2]
    assert res._series_positions(headers[1]) == [1]
    res = named(by_position, [1, 0])
    assert shock(res) == shock(res, "1") == [1, 0]  # the default is the first, whatever its name
    with pytest.warns(ValueWarning, match="both the name of a column and the position"):
        assert shock(res, 0) == [0, 1]
    assert shock(named(by_position, ["1", "0"]), 0) == [1, 0]


@pytest.mark.parametrize("kind", ["records", "polars", "arrow"])
def test_a_column_of_dates_places_new_rows(kind):
    table = pd.DataFrame({"y": VALUES[:, 0]}, pd.date_range("2000", periods=62, name="day"))
    res = PHMCLARModel(table[:60], states=STATES).fit(search="none")
    newest_first = KINDS[kind](table[:59:-1].reset_index())
    assert res.append(newest_first).llf == res.append(table[60:]).llf


def test_a_process_warns_of_regressors_with_other_names(by_position):
    process = named(by_position, ["a", "b"]).process
    _, exog, drivers = tables(["a", "b"], slice(20))
    with pytest.warns(ValueWarning, match="'c', 'd' stands for 'a', 'b'"):
        process.simulate(20, exog=exog.set_axis(["c", "d"], axis=1), exog_tvtp=drivers)
    with pytest.warns(ValueWarning, match="'a', 'b' stands for 'c', 'd'"):
        build(*tables(["c", "d"], slice(60))).loglike(process)


def test_an_array_by_sequence_must_have_the_sequences_first():
    groups = np.arange(60) // 20
    res = PHMCLARModel(VALUES[:60, 0], 1, groups=groups, exog=VALUES[:60, 1]).fit()
    by_sequence = np.arange(12.0).reshape(3, 4, 1)
    assert_allclose(res.forecast(4, exog=by_sequence), res.forecast(4, exog=np.arange(12.0)))
    by_step = by_sequence.swapaxes(0, 1)
    for call in (
        lambda: res.forecast(4, exog=by_step),
        lambda: res.forecast(4, exog=by_sequence, future_endog=by_step),
        lambda: res.process.simulate(4, 3, exog=by_step),
    ):
        with pytest.raises(ValueError, match="axes must be sequence, row and column"):
            call()


def test_flags_go_by_the_number_of_the_lag():
    flags = pd.Series({2: False, 1: True})
    by_number = PHMCLARModel(VALUES[:, 0], 2, 2, switching_ar=flags)
    in_order = PHMCLARModel(VALUES[:, 0], 2, 2, switching_ar=[True, False])
    assert by_number.param_names == in_order.param_names


@pytest.mark.parametrize("initial", [{0: 1, 1: 0}, {1: 0, 0: 1}, {"calm": 1, "wild": 0}])
def test_initial_probabilities_go_by_the_codes_of_the_labels(initial):
    model = PHMCLARModel(
        VALUES[:60, 0], order=0, states=STATES, regimes={1: "wild", 0: "calm"}, initial=initial
    )
    assert model.fit().predicted_marginal_probabilities[0].tolist() == [0, 1]
