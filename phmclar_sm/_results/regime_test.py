"""A parametric bootstrap of the likelihood-ratio test for the number of regimes.

The statistic is ``LR = 2 (llf of the alternative - llf of the null)``, where the null has fewer
regimes. Some parameters are not identified under the null, so LR is not chi-squared. Instead, B
samples are simulated from the fitted null, and both models are fitted to each (McLachlan, 1987).
The p-value is ``(1 + number of simulated LR at least as large) / (B + 1)``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.parallel import map_on_workers, progress_bar
from .._common.pickling import Versioned
from .._common.typing import FloatArray, Seed
from .._common.warnings import capture_warnings
from .._estimation.maximum_likelihood import Estimate, Fitter, Settings
from .._filtering.posterior import Posterior
from .._inputs.dataset import Dataset
from .._inputs.design import Design, build_design
from .._inputs.future import Future
from .._inputs.labels.encoding import standard_label_table
from .._inputs.specification import Specification
from .._parts.records import Params
from .._samples.source import InMemory
from .._samples.statistics import SampleStatistics
from .continuation import paths_from_start
from .filter_output import FilterOutput

_TIE_TOLERANCE = 1e-6  # ratios this close count as equal, since fits converge only so far

# For starting the alternative from the fitted null:
_EXTRA_REGIME_WEIGHT = 0.05  # moves into an extra regime are this likely, relative to its original
_TRANSITION_OFFSET = 1e-3  # added to each transition probability, since EM never leaves a zero


@dataclass(frozen=True, eq=False)
class RegimeTest(Versioned):
    """The result of `PHMCLARResults.test_k_regimes`.

    Attributes
    ----------
    statistic : float
        The likelihood ratio: twice the gain in log-likelihood over the null.
    pvalue : float
        The share of ratios at least as large, among this one and the simulated ones.
    simulated : ndarray
        The ratio in each sample from the fitted null.
    """

    statistic: float
    pvalue: float
    simulated: FloatArray

    def __repr__(self) -> str:
        size = f"{len(self.simulated)} repetitions"
        return f"<RegimeTest: statistic={self.statistic:.4g}, pvalue={self.pvalue:.4g}, {size}>"


def _choose_null_regimes(spec: Specification, null: object) -> Array:
    """The positions of the ``null`` regimes to keep: all labelled ones, and the first others."""
    n_regimes = spec.parts.n_regimes
    if n_regimes == 1:
        raise ValueError("This fit has one regime, so there is no smaller number to test.")
    n_kept = n_regimes - 1 if null is None else checks.integer(null, "null", 1, n_regimes - 1)
    labelled = spec.regime_index[spec.in_use]
    if len(labelled) > n_kept:
        raise ValueError(
            f"The null of {n_kept} must hold every labelled regime, but the labels name "
            f"{checks.listed(labelled)}. Test a fit with a larger k_regimes, or one without labels."
        )
    if spec.label_error != 0 and len(labelled) < 2:
        raise ValueError("With label_error, test_k_regimes needs labels of at least two regimes.")
    labelled_first = np.argsort(~spec.in_use, kind="stable")
    return np.sort(labelled_first[:n_kept])


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    """The null or the alternative: a specification, and data whose labels are coded for it."""

    data: Dataset
    spec: Specification

    def restricted_to(self, kept: Array) -> _Hypothesis:
        """The hypothesis that has only the regimes at the positions ``kept``."""
        allowed = np.array(self.spec.allowed)[np.ix_(kept, kept)]
        is_valid = allowed.any(axis=1).all()
        initial = self.spec.initial
        if not isinstance(initial, str):
            initial = tuple(initial[i] for i in kept)
            is_valid &= np.isclose(sum(initial), 1)
        elif initial == "stationary":
            is_valid &= checks.recurrent_regimes(allowed) is not None
        if not is_valid:
            raise ValueError(
                f"The null has the regimes {checks.listed(self.spec.regime_index[kept])}, which "
                "allowed_transitions and initial do not permit by themselves."
            )
        names = replace(self.spec.names, regimes=tuple(self.spec.names.regimes[i] for i in kept))
        spec = replace(
            self.spec,
            names=names,
            allowed=tuple(map(tuple, allowed.tolist())),
            initial=initial,
            labelled=tuple(self.spec.in_use[kept].tolist()),
        )

        # Code 0 is "no label", codes 1 to K are the single labels, and the rest are sets or soft
        # weights. A dropped regime can be named only on rows that are not modelled; they get 0.
        codes = self.data.label_codes
        table = self.data.label_table
        kept_codes = np.r_[0, kept + 1, self.spec.parts.n_regimes + 1 : len(table)]
        codes = np.where(np.isin(codes, kept_codes), np.searchsorted(kept_codes, codes), 0)
        table = table[np.ix_(kept_codes, kept)]
        data = replace(
            self.data, label_codes=codes.astype(np.int32), label_table=table, names=names
        )
        return _Hypothesis(data, spec)

    def fitter(self, y: Array, settings: Settings) -> Fitter:
        """A fitter of this hypothesis to other values ``y`` of the series."""
        with capture_warnings():  # the user saw them when the model was built
            source = InMemory.split(build_design(replace(self.data, y=y), self.spec).sample)
        return Fitter(source, self.spec.parts, SampleStatistics.from_source(source), settings)


class _LikelihoodRatio:
    """The test statistic, as a function of the values of the series.

    Attributes
    ----------
    null, alternative : _Hypothesis
    null_regimes : ndarray of int
        The positions of the null's regimes among those of the alternative.
    settings : Settings
        How to fit. The observed and the simulated samples must be treated alike.
    """

    def __init__(self, alternative: _Hypothesis, null_regimes: Array, settings: Settings) -> None:
        self.null = alternative.restricted_to(null_regimes)
        self.alternative = alternative
        self.null_regimes = null_regimes
        self.settings = settings

    def _start_from_null(self, null_fit: Estimate) -> Params:
        """Starting values for the alternative: each extra regime copies the null's largest."""
        parts = self.alternative.spec.parts
        originals = np.full(parts.n_regimes, np.argmax(null_fit.occupancy))
        originals[self.null_regimes] = np.arange(len(self.null_regimes))
        params = parts.default_params()
        for name, parameter in parts.fields.items():
            if name not in ("transition", "initial", "label_rate", "logits"):
                index = np.ix_(*(originals for _ in range(parameter.regime_axes)))
                setattr(params, name, getattr(null_fit.params, name)[index])
        if not self.alternative.spec.names.drivers:
            weights = np.full(parts.n_regimes, _EXTRA_REGIME_WEIGHT)
            weights[self.null_regimes] = 1
            transition = null_fit.params.transition[np.ix_(originals, originals)]
            params.transition = (transition + _TRANSITION_OFFSET) * weights  # the fit normalises
        return params

    def compute(self, y: Array) -> tuple[float, Estimate]:
        """Fit both hypotheses to ``y``, and return the ratio and the fit of the null."""
        null_fit = self.null.fitter(y, self.settings).fit(None, None)
        fitter = self.alternative.fitter(y, self.settings)

        def ratio_from(start: Params | None) -> float:
            fit = fitter.fit(start, None)
            if fit.collapsed.sum() > null_fit.collapsed.sum():
                return -np.inf  # a collapsed regime can raise the likelihood without bound
            return 2 * (fit.trace[-1] - null_fit.trace[-1])

        ratio = ratio_from(None)
        if ratio < 0:  # the hypotheses are nested, so the search missed a better optimum
            ratio = ratio_from(self._start_from_null(null_fit))
        return max(float(ratio), 0.0), null_fit


def _draw_regimes_given_labels(
    design: Design, spec: Specification, params: Params, rng: np.random.Generator
) -> Array:
    """Draw a path of regimes from P(path | labels), ignoring the series; shape (n_rows,).

    Given the labels, the regimes are still a Markov chain. Its transition probabilities into row t
    are proportional to P(S_{t-1} = i, S_t = j | labels).
    """
    sample = replace(design.sample, has_density=np.zeros_like(design.sample.has_density))
    joint = Posterior(
        sample, spec.parts, params
    ).smoothed_joint()  # (n_rows, previous regime, regime)
    first_rows = sample.offsets[:-1]  # these do not depend on the row before
    joint[first_rows] = joint[first_rows].sum(axis=1, keepdims=True)

    # Invert the distribution function, for every row and every previous regime at once.
    cumulative = joint.cumsum(axis=2)
    thresholds = rng.random(len(joint))[:, None, None] * cumulative[..., -1:]
    next_regimes = (thresholds >= cumulative[..., :-1]).sum(axis=2)
    path = np.zeros(len(joint), int)
    for row, next_by_previous in enumerate(next_regimes.tolist()):
        path[row] = next_by_previous[path[row - 1]]
    return path


def _simulate_series(null: _Hypothesis, params: Params, rng: np.random.Generator) -> Array:
    """Simulate the series from the null, keeping its presample, regressors, labels and gaps."""
    data = null.data
    # Draw the regimes first. Then simulate as if each were a label that is always there and right.
    codes = np.zeros_like(data.label_codes)
    table = standard_label_table(null.spec.parts.n_regimes)
    spec = replace(null.spec, labelling="random", label_error=0.0)
    with capture_warnings():  # the user saw them when the model was built
        design = build_design(data, null.spec)
        codes[design.sample_rows] = 1 + _draw_regimes_given_labels(design, null.spec, params, rng)
        design = build_design(replace(data, label_codes=codes, label_table=table), spec)
    params = spec.parts.params.taken_from(params).set_fields({"label_error": 0})
    filter_output = FilterOutput(design, spec, params)

    rows = design.modelled_rows
    exog = filter_output.fill_missing(data.exog, rows)
    future = Future(design.timeline, exog, data.drivers[rows], table[codes[rows]])
    paths, _ = paths_from_start(filter_output, future)
    _, draws = paths.simulate(1, rng)
    if not (np.abs(draws) < checks.MAX_MAGNITUDE).all():
        raise ValueError("The fitted null is explosive, so its simulated samples overflow.")
    values = data.values.copy()
    values[rows] = draws[..., 0]
    return np.where(np.isnan(data.y), np.nan, values.reshape(data.y.shape))


def _simulate_ratio(ratio: _LikelihoodRatio, null_params: Params, seed: int) -> float:
    """The likelihood ratio in one sample from the fitted null."""
    y = _simulate_series(ratio.null, null_params, np.random.default_rng(seed))
    return ratio.compute(y)[0]


def bootstrap_test(
    design: Design,
    spec: Specification,
    settings: Settings,
    null: int | None,
    repetitions: int,
    rng: Seed,
    n_jobs: int | None,
    disp: bool,
) -> RegimeTest:
    """Run ``PHMCLARResults.test_k_regimes`` for a model that was fitted with ``settings``."""
    repetitions = checks.integer(repetitions, "repetitions", 1, checks.MAX_STEPS)
    seeds = checks.random_generator(rng).integers(2**62, size=repetitions).tolist()
    checks.worker_count(n_jobs)
    search = "auto" if settings.search == "none" else settings.search
    settings = replace(settings, search=search, series_weight=1.0, sort_by="mean")
    names = replace(spec.names, formula=None)  # the workers need only its columns
    alternative = _Hypothesis(replace(design.dataset, names=names), replace(spec, names=names))

    ratio = _LikelihoodRatio(alternative, _choose_null_regimes(spec, null), settings)
    statistic, null_fit = ratio.compute(design.dataset.y)
    ratios = map_on_workers(partial(_simulate_ratio, ratio, null_fit.params), seeds, n_jobs)
    ratios_with_bar = progress_bar(disp, "Testing", " samples", iterable=ratios, total=repetitions)
    simulated = np.array(list(ratios_with_bar))
    n_as_large = int(np.count_nonzero(simulated >= statistic - _TIE_TOLERANCE))
    return RegimeTest(statistic, (1 + n_as_large) / (repetitions + 1), simulated)
