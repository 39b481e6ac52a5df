"""The E-step in vector lanes against the plain one in logs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import random_case
from paper import GENERATOR
from vector_oracle import random_system, with_holes

from phmclar_sm import PHMCLARModel, PHMCLARProcess
from phmclar_sm._filtering import e_step, lanes, pieces, posterior
from phmclar_sm._filtering.posterior import Posterior
from phmclar_sm._parts.records import Params
from phmclar_sm._processes.conversion import read_params


def compare(model, processes, monkeypatch):
    """Check the fast path, and return how often it fell back on the plain one."""
    sample, parts = model._design.sample, model._spec.parts
    batch = Params.join([read_params(model._spec, process)[None] for process in processes])
    with monkeypatch.context() as patch:
        patch.setattr(lanes, "has_room", lambda *_: False)
        plain = [e_step.e_step(sample, parts, batch[[i]]) for i in range(len(batch))]
    fallbacks = []
    # The lanes must run, and leave to the plain path only the sequences that they fail on.
    monkeypatch.setattr(e_step, "_e_step_in_logs", lambda *_: pytest.fail("No lanes were used."))
    monkeypatch.setattr(e_step, "Posterior", lambda *a: fallbacks.append(a) or Posterior(*a))
    fast = e_step.e_step(sample, parts, batch, all_stats=True)
    for i, expected in enumerate(plain):
        for sums in fast[i], expected[0]:
            if "transition_score" in sums.fields:
                sums.transition_score *= parts.transitions.allowed
            sums.initial_score *= batch.initial[i]
        for name in fast.fields:
            value = getattr(expected, name)[0]
            tolerance = 1e-10 * (1 + np.abs(value).max(initial=0))
            assert_allclose(getattr(fast, name)[i], value, rtol=0, atol=tolerance, err_msg=name)
    return len(fallbacks)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("seed", range(25))
def test_any_options(seed, fused, monkeypatch):
    case = random_case(seed, rows=[30, 300, 2600][seed % 3], gaps=True)
    model = case.model()
    model._spec.parts.fused = fused
    assert compare(model, [case.process], monkeypatch) == 0


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("seed", range(10))
def test_any_options_of_a_vector_series(seed, fused, monkeypatch):
    case = random_system(seed, rows=[30, 300, 2600][seed % 3], form="intercept")
    model = case.model()
    model._spec.parts.fused &= fused
    assert compare(model, [case.process] * [1, 9][seed % 2], monkeypatch) == 0


@pytest.mark.parametrize("members", [1, 5, 37])
def test_unequal_sequences_and_batches_fill_the_lanes(members, monkeypatch):
    rng = np.random.default_rng(0)
    lengths = [*rng.integers(3, 90, 41), 5000]
    data = GENERATOR.simulate(sum(lengths) - 2, rng=0)
    groups = np.repeat(np.arange(len(lengths)), lengths)
    model = PHMCLARModel(data["y"], order=2, states=data["state"].iloc[::7], groups=groups)
    free = model.untransform_params(GENERATOR) + rng.normal(0, 0.05, (members, model.k_params))
    assert compare(model, map(model.transform_params, free), monkeypatch) == 0


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("rows", [40_000, 200_000])
@pytest.mark.parametrize(("switch", "gap"), [(0.3, 2), (0.02, 0.5), (1e-5, 0.02), (1e-4, 40)])
def test_a_long_series_is_cut_however_long_the_chain_remembers(
    switch, gap, rows, fused, monkeypatch
):
    process = PHMCLARProcess([[1 - switch, switch], [switch, 1 - switch]], [0, gap], None, 1)
    data = process.simulate(rows, rng=0)
    model = PHMCLARModel(data["y"], 2, 0, states=data["state"].iloc[::1399])
    model._spec.parts.fused = fused
    assert compare(model, [process], monkeypatch) == 0


@pytest.mark.parametrize("seed", range(8))
def test_exact_joins_for_vector_series_and_the_mean_form(seed, monkeypatch):
    case = with_holes(
        random_system(seed, rows=3000, form=["mean", "intercept"][seed % 2]), seed, 0.02
    )
    monkeypatch.setattr(pieces, "_MARGIN_ROWS", 1000)
    assert compare(case.model(), [case.process] * (1 + seed % 3), monkeypatch) == 0


@pytest.mark.parametrize("fused", [True, False])
def test_underflow_is_detected_and_redone(fused, monkeypatch):
    process = PHMCLARProcess([[0.9, 0.1], [0, 1]], [0, 50], None, 1, initial=[0.5, 0.5])
    y, labels = [0, 50, 0, 0, 0, 1, 50, 50], [None, None, None, 0, 0, None, None, 1]
    model = PHMCLARModel(
        y, 2, 0, states=labels, groups=np.arange(8) // 4, allowed_transitions="left-to-right"
    )
    model._spec.parts.fused = fused
    assert compare(model, [process], monkeypatch) == 1


@pytest.mark.parametrize("drivers", [0, 2])
def test_the_plain_path_resumes_anywhere(drivers, monkeypatch):
    case = random_case(1, rows=90, drivers=drivers, kind="none", k=2)
    case.options["groups"] = np.arange(len(case.y)) // 14
    whole = case.model().smooth(case.process).smoothed_marginal_probabilities
    monkeypatch.setattr(posterior, "_MAX_COST_PER_CALL", 3 * 2 * 22)
    assert_array_equal(case.model().smooth(case.process).smoothed_marginal_probabilities, whole)
    assert compare(case.model(), [case.process], monkeypatch) == 0


@pytest.mark.parametrize("form", ["intercept", "mean"])
def test_threads_change_nothing_in_a_search(form):
    model = PHMCLARModel(GENERATOR.simulate(3000, rng=0)["y"], 2, 2, form=form)
    assert_array_equal(*(model.fit(search_reps=32, n_jobs=n).params for n in (1, 2)))


def test_threads_change_nothing_in_a_panel():
    model = PHMCLARModel(GENERATOR.simulate(500, 700, rng=0)["y"], 4, 2)
    assert len(model._source.samples) > 2
    one, two = (model.fit(search_reps=8, n_jobs=n) for n in (1, 2))
    assert_array_equal(one.params, two.params)
    assert_allclose(np.sort(one.process.const), [-4, -2, 2, 4], atol=0.02)


def test_a_large_label_error_excludes_no_regime_from_blank_rows(monkeypatch):
    process = PHMCLARProcess(0.7 * np.eye(3) + 0.1, [-3, 0, 3], None, 1)
    data = process.simulate(300, rng=0)
    labels = data["state"].where(data["state"] != 2).iloc[::5]
    model = PHMCLARModel(data["y"], 3, 0, states=labels, regimes=[0, 1, 2], label_error=0.8)
    compare(model, [process], monkeypatch)
