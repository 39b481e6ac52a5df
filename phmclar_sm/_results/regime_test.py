"""A bootstrap likelihood-ratio test of the number of regimes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common import checks
from .._common.arrays import Array
from .._common.parallel import in_parallel, progress
from .._common.pickling import Versioned
from .._common.warnings import capture_warnings
from .._estimation.maximum_likelihood import Estimate, Fitter, Settings
from .._filtering.posterior import Posterior
from .._inputs.dataset import Dataset
from .._inputs.design import Design, build_design
from .._inputs.future import Future
from .._inputs.labels.encoding import plain_table
from .._inputs.specification import Specification
from .._parts.records import Params
from .._samples.source import InMemory
from .._samples.statistics import SampleStatistics
from .continuation import from_start
from .filter_output import FilterOutput


@dataclass(frozen=True, eq=False)
class RegimeTest(Versioned):
    """What ``test_k_regimes`` found.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over the null.
    pvalue : float
        The share of ratios at least as large, among this one and the simulated ones.
    simulated : ndarray
        The ratio in each sample from the fitted null.
    """

    statistic: float
    pvalue: float
    simulated: Array

    def __repr__(self) -> str:
        size = f"{len(self.simulated)} repetitions"
        return f"<RegimeTest: statistic={self.statistic:.4g}, pvalue={self.pvalue:.4g}, {size}>"


def _null_regimes(spec: Specification, null: Any) -> Array:
    """The labelled regimes, and then the first of the others."""
    k, labelled = spec.parts.n_regimes, spec.regime_index[spec.in_use]
    if k == 1:
        raise ValueError("This fit has one regime, so there is no smaller number to test.")
    null = k - 1 if null is None else checks.count(null, "null", 1, k - 1)
    if len(labelled) > null:
        raise ValueError(
            f"The null of {null} must hold every labelled regime, but the labels name "
            f"{checks.listed(labelled)}. Test a fit with a larger k_regimes, or one without labels."
        )
    if spec.label_error != 0 and len(labelled) < 2:
        raise ValueError("With label_error, test_k_regimes needs labels of at least two regimes.")
    return np.sort(np.argsort(~spec.in_use, kind="stable")[:null])


def _null_specification(spec: Specification, kept: Array) -> Specification:
    allowed, initial = np.array(spec.allowed)[np.ix_(kept, kept)], spec.initial
    whole = isinstance(initial, str) or np.isclose(np.take(initial, kept).sum(), 1)
    stationary = initial != "stationary" or checks.recurrent_regimes(allowed) is not None
    if not (allowed.any(axis=1).all() and whole and stationary):
        raise ValueError(
            f"The null has the regimes {checks.listed(spec.regime_index[kept])}, which "
            "allowed_transitions and initial do not permit by themselves."
        )
    return replace(
        spec,
        names=replace(spec.names, regimes=tuple(spec.names.regimes[i] for i in kept), formula=None),
        allowed=tuple(map(tuple, allowed.tolist())),
        initial=initial if isinstance(initial, str) else tuple(initial[i] for i in kept),
        labelled=tuple(spec.in_use[kept].tolist()),
    )


@dataclass(frozen=True, eq=False)
class _Ratio:
    """Fits both models to any values of the series, in the same way."""

    data: Dataset
    spec: Specification
    kept: Array
    settings: Settings

    @cached_property
    def null(self) -> tuple[Dataset, Specification]:
        data, spec, k = (
            self.data,
            _null_specification(self.spec, self.kept),
            self.spec.parts.n_regimes,
        )
        rows = np.concatenate([[0], self.kept + 1, np.arange(k + 1, len(data.label_table))])
        codes = np.searchsorted(rows, data.label_codes) * np.isin(data.label_codes, rows)
        table = data.label_table[np.ix_(rows, self.kept)]
        return replace(
            data, label_codes=codes.astype(np.int32), label_table=table, names=spec.names
        ), spec

    def _fitter(self, y: Array, data: Dataset, spec: Specification) -> Fitter:
        with capture_warnings():
            source = InMemory.split(build_design(replace(data, y=y), spec).sample)
        return Fitter(source, spec.parts, SampleStatistics.of(source), self.settings)

    def _duplicated(self, null: Estimate) -> Params:
        """The null's fit, with its largest regime copied into those that it lacks."""
        parts, params = self.spec.parts, self.spec.parts.default_params()
        order = np.full(parts.n_regimes, np.argmax(null.occupancy))
        order[self.kept] = np.arange(len(self.kept))
        for name, parameter in parts.parameters.items():
            if name not in ("transition", "initial", "label_rate", "logits"):
                setattr(
                    params,
                    name,
                    getattr(null.params, name)[np.ix_(*[order] * parameter.regime_axes)],
                )
        weights = np.where(np.isin(np.arange(parts.n_regimes), self.kept), 1, 0.05)
        if not self.spec.names.drivers:
            params.transition = (null.params.transition[np.ix_(order, order)] + 1e-3) * weights
        return params

    def of(self, y: Array) -> tuple[float, Estimate]:
        """The ratio, and the fit of the null."""
        null = self._fitter(y, *self.null).fit(None, None)
        fitter = self._fitter(y, self.data, self.spec)

        def gain(fit: Estimate) -> float:
            sound = fit.collapsed.sum() <= null.collapsed.sum()
            return 2 * (fit.trace[-1] - null.trace[-1]) if sound else -np.inf

        ratio = gain(fitter.fit(None, None))
        if ratio < 0:
            ratio = gain(fitter.fit(self._duplicated(null), None))
        return max(float(ratio), 0.0), null


def _regimes_along_labels(design: Design, spec: Specification, params: Params, rng: Any) -> Array:
    """A path for each row of the sample, given its labels alone."""
    sample, nothing = design.sample, np.zeros_like(design.sample.has_density)
    joint = Posterior(replace(sample, has_density=nothing), spec.parts, params).joint()
    heads, uniforms, path = sample.offsets[:-1], rng.random(len(joint)), np.zeros(len(joint), int)
    joint[heads] = joint[heads].sum(axis=1, keepdims=True)
    bounds = joint.cumsum(axis=2)
    choices = (uniforms[:, None, None] * bounds[..., -1:] >= bounds[..., :-1]).sum(axis=2)
    for row, by_previous in enumerate(choices.tolist()):
        path[row] = by_previous[path[row - 1]]
    return path


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    ratio: _Ratio
    params: Params

    def _series(self, rng: np.random.Generator) -> Array:
        """With the sample's presample, regressors and gaps."""
        data, spec = self.ratio.null
        with capture_warnings():
            design = build_design(data, spec)
            codes, table = np.zeros_like(data.label_codes), plain_table(spec.parts.n_regimes)
            codes[design.sampled] = 1 + _regimes_along_labels(design, spec, self.params, rng)
            spec = replace(spec, labelling="random", label_error=0.0)
            design = build_design(replace(data, label_codes=codes, label_table=table), spec)
        params = spec.parts.params.taken_from(self.params).filled({"label_error": 0})
        filtered, rows, values = FilterOutput(design, spec, params), design.rows, data.values.copy()
        exog = filtered.carried_forward(data.exog, rows)
        paths, _ = from_start(
            filtered, Future(design.timeline, exog, data.drivers[rows], table[codes[rows]])
        )
        values[rows] = paths.simulate(1, rng)[1][..., 0]
        if not (np.abs(values[rows]) < checks.MAX_MAGNITUDE).all():
            raise ValueError("The fitted null is explosive, so its simulated samples overflow.")
        return np.where(np.isnan(data.y), np.nan, values.reshape(data.y.shape))

    def repeat(self, seed: int) -> float:
        """The ratio in one sample."""
        return self.ratio.of(self._series(np.random.default_rng(seed)))[0]


def bootstrap_test(
    design: Design,
    spec: Specification,
    settings: Settings,
    null: Any,
    repetitions: Any,
    rng: Any,
    n_jobs: Any,
    disp: Any,
) -> RegimeTest:
    """See ``PHMCLARResults.test_k_regimes``."""
    count = checks.count(repetitions, "repetitions", 1, checks.MAX_STEPS)
    seeds = checks.generator(rng).integers(2**62, size=count).tolist()
    checks.workers(n_jobs)
    search = "auto" if settings.search == "none" else settings.search
    settings = replace(settings, search=search, series_weight=1.0, sort_by="mean")
    data = replace(design.data, names=replace(spec.names, formula=None))
    ratio = _Ratio(data, replace(spec, names=data.names), _null_regimes(spec, null), settings)
    statistic, fit = ratio.of(data.y)
    ratios = in_parallel(_Bootstrap(ratio, fit.params).repeat, seeds, n_jobs)
    simulated = np.array(list(progress(disp, "Testing", " samples", iterable=ratios, total=count)))
    return RegimeTest(
        statistic, float(1 + (simulated >= statistic - 1e-6).sum()) / (count + 1), simulated
    )
