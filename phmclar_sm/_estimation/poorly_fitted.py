"""The segments of long data that a fit to a subsample explains worst."""

import numpy as np

from .._common.arrays import offsets_of
from .._filtering.posterior import Posterior
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.subsample import SUBSAMPLE_ROWS, Segments

# By a window's length: how many standard deviations from the usual its log-likelihood must lie.
_THRESHOLDS = {8: 12.0, 64: 7.0}
_MAX_SEGMENTS = 8  # from each partition
_MAD_TO_SD = 1.48
_NORMAL_SD = 0.7  # of the log density of a normal value


def _worst_segments(sample: Sample, parts: Parts, params: Params) -> tuple[float, Sample] | None:
    """Return the highest score of a partition's windows, and its segments that score above one."""
    llf = np.maximum(Posterior(sample, parts, params).llf_obs, -1e6)
    usual = np.median(llf[sample.has_density]) if sample.has_density.any() else 0
    running_total = np.cumsum(np.where(sample.has_density, llf - usual, 0))
    scores = np.zeros(len(llf))
    for window, threshold in _THRESHOLDS.items():
        if window < len(llf):
            totals = running_total[window:] - running_total[:-window]
            deviations = np.abs(totals - np.median(totals[::window]))
            sd = max(_MAD_TO_SD * np.median(deviations[::window]), _NORMAL_SD * np.sqrt(window))
            scores[window:] = np.maximum(scores[window:], deviations / sd / threshold)

    segments = Segments(sample)
    by_segment = np.maximum.reduceat(scores, segments.starts)
    worst = np.argsort(-by_segment)[:_MAX_SEGMENTS]
    worst = worst[by_segment[worst] > 1]
    return (by_segment.max(), segments.splice(worst)) if len(worst) else None


def poorly_fitted_segments(source: Source, parts: Parts, params: Params) -> list[Sample]:
    """Return the few segments that stand out, which may hold a regime that the subsample lacks."""
    by_partition = filter(None, source.map(_worst_segments, parts, params))
    samples = [sample for _, sample in sorted(by_partition, key=lambda pair: -pair[0])]
    rows_before = offsets_of([sample.n_rows for sample in samples])[:-1]
    return samples[: np.searchsorted(rows_before, SUBSAMPLE_ROWS / 4)]
