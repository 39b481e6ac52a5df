"""The arguments and warnings of a fit, in memory or on a cluster."""

from collections.abc import Callable
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._common import checks
from .._common.parallel import progress
from .._common.warnings import warn
from .._estimation.label_recovery import shortfall
from .._estimation.maximum_likelihood import Estimate, Fitter, Settings
from .._estimation.series_weight import WeightedFitter
from .._inputs.specification import Specification
from .._parts.fixed_parameters import FixedParts
from .._parts.records import Params
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .refusals import check_estimable, check_weight

_MAX_STARTS = 100_000


def read_cov_type(cov_type: Any, sequences: int, size: int, weight: Any = 1) -> str:
    """Check the kind of covariance against the number of sequences."""
    checks.choice(cov_type, "cov_type", "approx", "opg", "robust", "cluster", "none")
    if cov_type == "opg" and weight != 1:
        raise ValueError('cov_type="opg" does not hold under a series_weight. Use "robust".')
    if cov_type == "cluster" and sequences == 1:
        raise ValueError('cov_type="cluster" needs several sequences. With one, use "robust".')
    if cov_type == "cluster" and sequences <= size:
        warn(
            f"Clustered standard errors are unreliable with {sequences} sequences for {size} "
            'parameters. Consider cov_type="robust".',
            EstimationWarning,
        )
    return cov_type


def _read_weight(weight: Any, method: Any) -> float | str:
    if isinstance(weight, str):
        checks.choice(weight, "series_weight", "auto")
    elif not 0 < (weight := checks.number(weight, "series_weight")) <= 1:
        raise ValueError(f'series_weight must be above 0 and at most 1, or "auto", not {weight}.')
    if weight != 1 and method == "em":
        raise ValueError('EM does not apply under a series_weight. Leave out method="em".')
    return weight


def read_settings(
    has_start: bool,
    *,
    method: Any = "auto",
    maxiter: Any = None,
    tol: Any = 1e-6,
    search: Any = "auto",
    search_reps: Any = None,
    search_iter: Any = None,
    rng: Any = 0,
    series_weight: Any = 1.0,
    sort_by: Any = "mean",
) -> Settings:
    """Check the arguments of ``fit`` that steer the optimiser."""
    if search is None or isinstance(search, bool):
        search = "auto" if search else "none"
    checks.choice(search, "search", "auto", "random", "none")
    tuned = search == "random" or search_reps is not None or search_iter is not None
    if tuned and (has_start or search == "none"):
        cause = "start_params" if has_start else 'search="none"'
        raise ValueError(f"{cause} turns the search off, so leave out the search's own arguments.")
    tol = checks.number(tol, "tol")
    if tol < 0:
        raise ValueError(f"tol must be zero or more, not {tol}.")
    return Settings(
        method=checks.choice(method, "method", "auto", "em", "bfgs", "lbfgs"),
        maxiter=Settings.maxiter if maxiter is None else checks.count(maxiter, "maxiter"),
        tol=tol,
        search=search,
        search_reps=None
        if search_reps is None
        else checks.count(search_reps, "search_reps", 1, _MAX_STARTS),
        search_iter=None if search_iter is None else checks.count(search_iter, "search_iter", 1),
        seed=int(checks.generator(rng).integers(2**62)),
        series_weight=_read_weight(series_weight, method),
        sort_by=checks.choice(sort_by, "sort_by", "mean", "variance"),
    )


def _check_settings(settings: Settings, spec: Specification) -> None:
    if settings.sort_by == "variance" and not spec.switching_variance:
        raise ValueError('sort_by="variance" needs switching_variance=True.')
    if (
        settings.fixed
        and settings.method == "em"
        and not FixedParts(spec.parts, settings.fixed).suits_em
    ):
        raise ValueError(
            "EM has no step for fixed logits, or for a fixed variance of t errors or of correlated "
            'ones. Leave out method="em".'
        )


def _regime_notes(estimate: Estimate, spec: Specification) -> list[str]:
    needed = spec.parts.emissions.min_rows - 0.5
    starved = estimate.occupancy < needed
    findings = (
        (
            estimate.floored,
            "The variance of regime {} collapsed onto rows that it fits exactly, and was floored, "
            "so the likelihood and criteria are not meaningful. Try fewer regimes, "
            "switching_variance=False or dist='t'.",
        ),
        (
            (starved | estimate.collapsed) & ~estimate.floored,
            "Regime {} has too few rows for its parameters to be trusted. Try fewer regimes.",
        ),
    )
    regimes = spec.regime_index
    return [text.format(checks.listed(regimes[which])) for which, text in findings if which.any()]


def _warn_of_empty_names(statistics: SampleStatistics, spec: Specification) -> None:
    names, named = spec.names, statistics.in_labels
    empty = [r for r, has in zip(names.regimes, named) if r in names.inferred and not has]
    if spec.labelling == "selective" and named.sum() == len(named) - 1:
        return  # the blanks tie the last name to its meaning
    if spec.labelling == "random" and named.sum() == 1 < len(named):
        warn(
            f"Every label names {checks.listed(spec.regime_index[named])}, and blank rows are "
            "taken to say nothing, so that regime may claim too many of them. If a blank suggests "
            'another regime, pass labelling="selective". Otherwise label '
            f"{checks.listed(spec.regime_index[~named])} too.",
            EstimationWarning,
        )
        return
    if empty:
        warn(
            f"No modelled row is labelled {checks.listed(empty)}, so nothing ties that name to its "
            "meaning. Add labels, drop unused categories, or confirm the names with regimes=.",
            EstimationWarning,
        )


def _warn_of_missed_labels(
    source: Source, statistics: SampleStatistics, spec: Specification, params: Params
) -> None:
    if found := shortfall(source, statistics, spec.parts, params):
        warn(
            f"From the series alone, this fit recovers {found.recovered:.0%} of the labels, where "
            f"it should recover {found.expected:.0%}. Its regimes may describe something other "
            'than what their names say. Try fit(series_weight="auto").',
            EstimationWarning,
        )


def estimate(
    source: Source,
    statistics: SampleStatistics,
    spec: Specification,
    settings: Settings,
    start: Params | None,
    disp: Any,
    callback: Callable[[Any], object] | None,
) -> tuple[Estimate, list[str]]:
    """Fit, and warn of what the user must know; also return those remarks for the summary."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}.")
    check_estimable(statistics, spec)
    check_weight(statistics, settings.series_weight)
    _check_settings(settings, spec)
    _warn_of_empty_names(statistics, spec)
    kind = Fitter if settings.series_weight == 1 else WeightedFitter
    watcher = (lambda params: callback(spec.layout.pack(params))) if callback else None
    with progress(disp, "Fitting", " passes") as bar:
        result = kind(source, spec.parts, statistics, settings, bar.update).fit(start, watcher)

    if settings.fixed:  # the change of units leaves rounding errors
        FixedParts(spec.parts, settings.fixed).impose_fixed(result.params)
    notes = _regime_notes(result, spec)
    for note in notes:
        warn(note, EstimationWarning)
    if settings.series_weight == 1 and result.best_run.run.converged:
        _warn_of_missed_labels(source, statistics, spec, result.params)
    if not result.best_run.run.converged:
        iterations = len(result.trace) - 1
        remedy = (
            "Raise maxiter."
            if iterations >= settings.maxiter
            else "Try a larger tol or a simpler model."
        )
        notes.append(f"The fit did not converge in {iterations} iterations. {remedy}")
        warn(notes[-1], ConvergenceWarning)
    return result, notes


def retvals(result: Estimate) -> dict[str, Any]:
    """The ``mle_retvals`` of a fit."""
    winner, scores = result.best_run, result.best_run.weight_scores
    return ({"series_weight_scores": scores} if scores else {}) | {
        "converged": bool(winner.run.converged),
        "iterations": len(result.trace) - 1,
        "llf_trace": np.array(result.trace),
        "starts": winner.starts,
        "starts_at_best": winner.hits,
        "starts_collapsed": winner.passed_over,
        "narrow_regimes": np.flatnonzero(result.narrow).tolist(),
    }
