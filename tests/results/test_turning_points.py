"""Dated spells from regime probabilities, and back."""

import numpy as np
import pandas as pd
import pytest

from phmclar_sm import PHMCLARModel, PHMCLARProcess, spell_labels
from phmclar_sm._results.spells import find_spells

PROCESS = PHMCLARProcess([[0.8, 0.2], [0.3, 0.7]], [1, -1], [0.3, 0.3], 1.0, regimes=["up", "down"])
N = 60
Y = PROCESS.simulate(N - 1, rng=0)["y"].to_numpy()
MONTHS = pd.period_range("2000-01", periods=N, freq="M")


def smooth(y, **options):
    return PHMCLARModel(y, regimes=["up", "down"], **options).smooth(PROCESS)


def called_by_hand(probabilities, threshold):
    current = np.argmax(probabilities[0])
    for row in probabilities:
        if row.max() > threshold:
            current = row.argmax()
        yield current


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize("threshold", [0.5, 0.67, 0.95])
def test_a_spell_begins_when_another_regime_passes_the_threshold(threshold, filtered):
    res = smooth(pd.Series(Y, MONTHS))
    kind = "filtered" if filtered else "smoothed"
    probabilities = getattr(res, f"{kind}_marginal_probabilities")
    expected = probabilities.columns[list(called_by_hand(probabilities.to_numpy(), threshold))]
    spells = res.spells(threshold=threshold, filtered=filtered)
    assert list(spells) == ["start", "end", "label"]
    assert list(spell_labels(probabilities.index, spells)) == list(expected)
    assert len(spells) == 1 + (expected[1:] != expected[:-1]).sum() > 2


def test_sequences_are_kept_apart_and_undecided_rows_keep_their_regime():
    index = pd.MultiIndex.from_tuples([(unit, t) for t in range(4) for unit in "ba"])
    b = [0.4, 0.3, 0.3], [0.3, 0.45, 0.25], [0.1, 0.2, 0.7], [0.5, 0.0, 0.5]
    a = [np.nan] * 3, [0.3, 0.3, 0.4], [0.0, 0.0, 1.0], [0.2, 0.6, 0.2]
    table = pd.DataFrame([row for pair in zip(b, a) for row in pair], index, list("xyz"))
    found = find_spells(table, 0.5)
    assert list(found) == ["sequence", "start", "end", "label"]
    expected = [["b", 0, 1, "x"], ["b", 2, 3, "z"], ["a", 1, 2, "z"], ["a", 3, 3, "y"]]
    assert found.to_numpy().tolist() == expected
    assert find_spells(table, 0.4).iloc[1].tolist() == ["b", 1, 1, "y"]
    assert find_spells(table[:0], 0.5).empty


TIMES = {
    "periods": MONTHS,
    "month starts": MONTHS.to_timestamp(),
    "month ends": MONTHS.to_timestamp(how="end").normalize(),
    "hours": pd.date_range("2000-03-25", periods=N, freq="6h", tz="Europe/Paris"),
    "weeks": pd.period_range("2000", periods=N, freq="W"),
    "text": MONTHS.strftime("%Y-%m"),
    "years": pd.Index(range(1950, 1950 + N)),
    "coded months": pd.Index(MONTHS.year * 100 + MONTHS.month),
    "fractions": pd.Index(2000 + np.arange(N) / 12),
    "durations": pd.to_timedelta(np.arange(N), unit="s"),
}
UNITS = np.repeat(["b", "a", "c"], N // 3)
INPUTS = {name: (pd.Series(Y, times), {}) for name, times in TIMES.items()} | {
    "array": (Y, {}),
    "array of groups": (Y, {"groups": UNITS}),
    "panel": (
        pd.Series(Y, [pd.Index(UNITS, name="unit"), MONTHS[:20].append([MONTHS[:20]] * 2)]),
        {},
    ),
    "unnamed panel": (pd.Series(Y, [UNITS, np.arange(N) % 20]), {}),
    "groups": (pd.Series(Y, MONTHS), {"groups": UNITS}),
}


@pytest.mark.parametrize("name", INPUTS)
def test_spell_labels_takes_the_spells_back(name):
    y, options = INPUTS[name]
    res = smooth(y, **options)
    likeliest = np.take(["up", "down"], np.argmax(res.smoothed_marginal_probabilities, axis=1))
    rows = res.viterbi().index
    assert list(spell_labels(rows, res.spells())) == list(likeliest)
    if "groups" not in options:  # the user's own index, which holds the presample too
        labels = spell_labels(getattr(y, "index", range(N)), res.spells())
        assert list(smooth(y, states=labels).viterbi()) == list(likeliest)


@pytest.mark.parametrize(
    "options",
    [{"threshold": 0.3}, {"threshold": 1}, {"threshold": "high"}, {"filtered": "smoothed"}],
)
def test_bad_arguments_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        smooth(Y).spells(**options)
