"""Detect sub-regimes that lie almost wholly on unlabelled rows.

Only the labelled rows in a sub-regime say which label it belongs to. If some behaviour occurs only
where there are no labels, such as a calm decade after the last one, the likelihood gives it to
whichever sub-regime is spare. Those rows then get that sub-regime's label with great confidence.
Label recovery cannot show this, because it looks only at labelled rows.
"""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import TINY, Array
from .._filtering.posterior import Posterior
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics

# A sub-regime is reported if it has less than this share of its expected labelled rows.
_MAX_SHARE_OF_EXPECTED = 0.2
_MIN_EXPECTED = 5  # fewer labelled rows could all be absent by chance


@dataclass(frozen=True)
class UnlabelledSubregime:
    """A regime's position, its rows, and how many of those are labelled."""

    position: int
    n_rows: float
    n_labelled: float


def _row_counts(sample: Sample, parts: Parts, params: Params) -> Array:
    """Sum the smoothed probabilities over all rows and the labelled ones, shape (2, n_regimes)."""
    smoothed = Posterior(sample, parts, params).smoothed(parts.n_regimes)
    return np.stack([smoothed.sum(axis=0), smoothed[sample.label_codes > 0].sum(axis=0)])


def find_unlabelled_subregimes(
    source: Source, statistics: SampleStatistics, parts: Parts, params: Params
) -> list[UnlabelledSubregime]:
    """Find the sub-regimes that have far fewer labelled rows than their size leads one to expect.

    The expected share of labelled rows is that of the whole sample, or the highest among the
    sub-regimes of the same label if that is lower. A label that is seldom given is thus no fault.
    """
    state_map = parts.state_map
    has_subregimes = state_map.n_regimes > state_map.n_labels > 1
    if not has_subregimes or not 0 < statistics.n_labelled < statistics.n_rows:
        return []
    n_rows, n_labelled = np.sum(source.map(_row_counts, parts, params), axis=0)
    shares = n_labelled / np.maximum(n_rows, TINY)
    highest_by_label = np.maximum.reduceat(shares, state_map.first_regimes)
    overall_share = statistics.n_labelled / statistics.n_rows
    expected = n_rows * np.minimum(overall_share, highest_by_label[list(state_map.labels)])
    is_unlabelled = (expected >= _MIN_EXPECTED) & (n_labelled < _MAX_SHARE_OF_EXPECTED * expected)
    positions = np.flatnonzero(is_unlabelled).tolist()
    return [UnlabelledSubregime(k, n_rows[k], n_labelled[k]) for k in positions]
