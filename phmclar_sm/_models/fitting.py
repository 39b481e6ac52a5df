"""Checking the arguments of a fit and running it, in memory or on a cluster."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._common import checks
from .._common.arrays import Array
from .._common.parallel import progress_bar
from .._common.warnings import warn
from .._estimation.maximum_likelihood import Estimate, Fitter, Settings
from .._estimation.series_weight import WeightedFitter
from .._inputs.specification import Specification
from .._parts.fixed_parameters import FixedParts
from .._parts.records import Params
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from . import fit_warnings
from .collinearity import check_rounded
from .refusals import check_enough_values, check_estimable, check_series_weight

_MAX_STARTS = 100_000
_MAX_SHRINKAGE = 10**9


def read_cov_type(cov_type: object, n_sequences: int, n_params: int, settings: Settings) -> str:
    """Check that a kind of covariance suits the data and the objective."""
    cov_type = checks.choice(cov_type, "cov_type", "approx", "opg", "robust", "cluster", "none")
    if cov_type == "opg" and settings.series_weight != 1:
        raise ValueError('cov_type="opg" does not hold under a series_weight. Use "robust".')
    if cov_type == "opg" and settings.shrinkage:
        raise ValueError('cov_type="opg" does not hold under shrinkage. Use "approx" or "robust".')
    if cov_type == "cluster" and n_sequences == 1:
        raise ValueError('cov_type="cluster" needs several sequences. With one, use "robust".')
    if cov_type == "cluster" and n_sequences <= n_params:
        warn(
            f"Clustered standard errors are unreliable with {n_sequences} sequences for {n_params} "
            'parameters. Consider cov_type="robust".',
            EstimationWarning,
        )
    return cov_type


def _read_series_weight(value: object) -> float | Literal["auto"]:
    if isinstance(value, str):
        checks.choice(value, "series_weight", "auto")
        return "auto"
    weight = checks.number(value, "series_weight")
    if not 0 < weight <= 1:
        raise ValueError(f'series_weight must be above 0 and at most 1, or "auto", not {weight}.')
    return weight


def _read_shrinkage(value: object) -> float | Literal["auto"]:
    if isinstance(value, str):
        checks.choice(value, "shrinkage", "auto")
        return "auto"
    n_rows = checks.number(value, "shrinkage")
    if not 0 <= n_rows <= _MAX_SHRINKAGE:
        raise ValueError(
            f'shrinkage must be a number of rows from 0 to {_MAX_SHRINKAGE:,}, or "auto", '
            f"not {n_rows}."
        )
    return n_rows


def read_settings(
    has_start: bool,
    *,
    method: object = "auto",
    maxiter: object = None,
    tol: object = 1e-6,
    search: object = "auto",
    search_reps: object = None,
    search_iter: object = None,
    rng: object = 0,
    series_weight: object = 1.0,
    sort_by: object = "mean",
    shrinkage: object = 0.0,
) -> Settings:
    """Check the arguments of ``fit`` that steer the optimiser."""
    if search is None or isinstance(search, bool):
        search = "auto" if search else "none"
    search = checks.choice(search, "search", "auto", "random", "none")
    tunes_search = search == "random" or search_reps is not None or search_iter is not None
    if tunes_search and (has_start or search == "none"):
        cause = "start_params" if has_start else 'search="none"'
        raise ValueError(f"{cause} turns the search off, so leave out the search's own arguments.")
    tol = checks.number(tol, "tol")
    if tol < 0:
        raise ValueError(f"tol must be zero or more, not {tol}.")
    if search_reps is not None:
        search_reps = checks.integer(search_reps, "search_reps", 1, _MAX_STARTS)
    if search_iter is not None:
        search_iter = checks.integer(search_iter, "search_iter", 1)
    settings = Settings(
        method=checks.choice(method, "method", "auto", "em", "bfgs", "lbfgs"),
        maxiter=Settings.maxiter if maxiter is None else checks.integer(maxiter, "maxiter"),
        tol=tol,
        search=search,
        search_reps=search_reps,
        search_iter=search_iter,
        seed=int(checks.random_generator(rng).integers(2**62)),
        series_weight=_read_series_weight(series_weight),
        sort_by=checks.choice(sort_by, "sort_by", "mean", "variance"),
        shrinkage=_read_shrinkage(shrinkage),
    )
    if settings.series_weight != 1 and settings.method == "em":
        raise ValueError('EM does not apply under a series_weight. Leave out method="em".')
    return settings


def _check_settings(settings: Settings, spec: Specification) -> None:
    """Refuse settings that do not suit the model."""
    if settings.sort_by == "variance" and not spec.switching_variance:
        raise ValueError('sort_by="variance" needs switching_variance=True.')
    is_constrained_em = settings.fixed and settings.method == "em"
    if is_constrained_em and not FixedParts(spec.parts, settings.fixed).suits_em:
        raise ValueError(
            "EM has no step for fixed logits, or for a fixed variance of t errors or of correlated "
            'ones. Leave out method="em".'
        )


def estimate(
    source: Source,
    statistics: SampleStatistics,
    spec: Specification,
    settings: Settings,
    start: Params | None,
    disp: bool,
    callback: Callable[[Array], object] | None,
    sequence_keys: Callable[[], Sequence[Hashable]],
) -> tuple[Estimate, list[str]]:
    """Fit, and warn of what the user must know. Also return the notes for the summary.

    ``sequence_keys`` lists the names of a panel's sequences, should a warning need them.
    """
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}.")
    check_enough_values(source, spec)
    check_estimable(statistics, spec)
    check_rounded(source, statistics, spec)
    check_series_weight(statistics, settings.series_weight)
    _check_settings(settings, spec)
    fit_warnings.warn_of_unlabelled_names(statistics, spec)

    kind = Fitter if settings.series_weight == 1 else WeightedFitter
    on_iteration = (lambda params: callback(spec.layout.pack(params))) if callback else None
    with progress_bar(disp, "Fitting", " passes") as bar:
        fitter = kind(source, spec.parts, statistics, settings, on_pass=bar.update)
        result = fitter.fit(start, on_iteration)
    if settings.fixed:  # the change of units leaves rounding errors
        FixedParts(spec.parts, settings.fixed).impose_fixed(result.params)

    notes = fit_warnings.warn_of_degenerate_regimes(result, statistics, spec, settings)
    if not result.best_run.run.converged:
        notes.append(fit_warnings.warn_of_no_convergence(result, settings))
        return result, notes
    params = result.params
    notes += fit_warnings.warn_of_unlike_sequences(source, statistics, spec, params, sequence_keys)
    notes += fit_warnings.warn_of_unlabelled_subregimes(source, statistics, spec, params)
    fit_warnings.warn_of_missed_labels(source, statistics, spec, settings, params)
    return result, notes


def retvals(result: Estimate) -> dict[str, Any]:
    """Return the ``mle_retvals`` of a fit."""
    best = result.best_run
    scores = {"series_weight_scores": best.weight_scores} if best.weight_scores else {}
    return scores | {
        "converged": bool(best.run.converged),
        "iterations": best.run.n_iterations,
        "llf_trace": np.array(result.trace),
        "starts": best.n_starts,
        "starts_at_best": best.n_at_best,
        "starts_collapsed": best.n_rejected,
        "narrow_regimes": np.flatnonzero(result.narrow).tolist(),
    }
