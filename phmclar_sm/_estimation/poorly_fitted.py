"""The stretches of long data that a fit to a subsample explains worst."""

import numpy as np

from .._common.arrays import offsets_of
from .._filtering.posterior import Posterior
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.subsample import SUBSAMPLE_ROWS, Stretches

# By a window's length: how many deviations its log-likelihood must lie from the usual, either way.
_FAR = {8: 12.0, 64: 7.0}
_STRETCHES = 8


def _worst(sample: Sample, parts: Parts, params: Params) -> tuple[float, Sample] | None:
    llf, stretches = Posterior(sample, parts, params).llf_obs, Stretches(sample)
    llf = np.maximum(llf, -1e6)
    usual = np.median(llf[sample.has_density]) if sample.has_density.any() else 0
    totals, scores = np.cumsum(np.where(sample.has_density, llf - usual, 0)), np.zeros(len(llf))
    for window in (each for each in _FAR if each < len(llf)):
        stats = totals[window:] - totals[:-window]
        gaps = np.abs(stats - np.median(stats[::window]))
        spread = max(1.48 * np.median(gaps[::window]), 0.7 * np.sqrt(window))  # or the normal law's
        np.maximum(scores[window:], gaps / spread / _FAR[window], out=scores[window:])
    scores = np.maximum.reduceat(scores, stretches.starts)
    chosen = np.argsort(-scores)[:_STRETCHES]
    chosen = chosen[scores[chosen] > 1]
    return (scores.max(), stretches.joined(chosen)) if len(chosen) else None


def poorly_fitted_segments(source: Source, parts: Parts, params: Params) -> list[Sample]:
    """A few stretches, if any stand out, which may hold a regime that the subsample lacks."""
    found = sorted(filter(None, source.map(_worst, parts, params)), key=lambda each: -each[0])
    samples = [sample for _, sample in found]
    rows = offsets_of([sample.n_rows for sample in samples])[:-1]
    return samples[: np.searchsorted(rows, SUBSAMPLE_ROWS / 4)]
