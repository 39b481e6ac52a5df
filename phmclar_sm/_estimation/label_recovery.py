"""How many labels a fit finds from the series alone, beside how many it should."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array
from .._filtering.posterior import Posterior
from .._parts.parts import Parts
from .._parts.records import Params
from .._samples.sample import Sample
from .._samples.source import Source
from .._samples.statistics import SampleStatistics
from .._samples.subsample import SUBSAMPLE_ROWS, subsample
from .weighted_likelihood import ignoring_labels

_SHORTFALL = 0.1
_ERRORS = 2.0  # standard errors by which a shortfall must also exceed chance


def _by_block(sample: Sample, parts: Parts, params: Params, single: Array, share: float) -> Array:
    """Labels, those recovered, the chances of a label, and of its recovery; by block of rows."""
    sample = subsample(sample, share, 0)
    has = (sample.label_codes > 0) & (sample.label_codes <= parts.n_regimes)
    if not has.any():
        return np.empty((0, 4))
    smoothed = Posterior(sample, parts, ignoring_labels(params)).smoothed()
    likeliest = smoothed.argmax(axis=1)
    may_be = single | (params.label_error > 0)
    chances = parts.labelling.chances(sample, params, smoothed * may_be, has)
    says = parts.labels.weights(sample.label_table[: parts.n_regimes + 1], params).T[likeliest + 1]
    says *= parts.labels.in_use[likeliest, None]
    columns = (
        has,
        sample.label_codes == likeliest + 1,
        chances.sum(axis=1),
        (chances * says).sum(axis=1),
    )
    rows = np.flatnonzero(has)  # nearby labels err together, so a block holds several
    heads = np.append(0, rows[:: int(np.sqrt(len(rows)))][1:])
    return np.add.reduceat(np.column_stack(columns), heads)


@dataclass(frozen=True)
class Recovery:
    """Shares of the rows with a single label; NaN if there is none."""

    labels: int = 0
    recovered: float = np.nan
    expected: float = np.nan
    error: float = np.nan  # of their difference

    @classmethod
    def of(
        cls,
        source: Source,
        statistics: SampleStatistics,
        parts: Parts,
        params: Params,
        share: float = 1,
    ) -> Recovery:
        """Smooth ``share`` of the rows with the labels muted."""
        if not statistics.n_single_labels:
            return cls()
        blocks = np.vstack(source.map(_by_block, parts, params, statistics.label_counts > 0, share))
        labels, found, chances, hits = blocks.sum(axis=0)
        if not labels:
            return cls()
        recovered, expected = found / labels, hits / max(chances, 1e-300)
        gaps = blocks[:, 1] - recovered * blocks[:, 0] - blocks[:, 3] + expected * blocks[:, 2]
        spread = gaps @ gaps * len(gaps) / max(len(gaps) - 1, 1)
        error = np.sqrt(max(spread, labels * expected * (1 - expected))) / labels
        return cls(round(labels), float(recovered), float(expected), float(error))

    @property
    def falls_short(self) -> bool:
        """Whether the fit misses more labels than it matters to, or than chance explains."""
        return self.expected - self.recovered > max(_SHORTFALL, _ERRORS * self.error)


def shortfall(
    source: Source, statistics: SampleStatistics, parts: Parts, params: Params
) -> Recovery | None:
    """The recovery, if it falls short. On long data, a subsample must first raise the doubt."""
    share = 2 * SUBSAMPLE_ROWS / statistics.n_rows
    found = Recovery.of(source, statistics, parts, params, share)
    if share < 1 and found.expected - found.recovered > _SHORTFALL / 2:
        found = Recovery.of(source, statistics, parts, params)
    return found if found.falls_short else None
