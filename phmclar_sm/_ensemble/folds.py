"""Holding labels out, so that they are about as far from the others as an unlabelled row is."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array, offsets_of, positions_of, ranges
from .rows import HIDDEN, Rows

N_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Fold:
    """Some held-out labels, and the stretches of rows that bear on them.

    Given the regime of a row, what lies before it is independent of what lies after. So a held-out
    label depends only on the rows from the last label before it that is kept, to the next.

    Attributes
    ----------
    training : ndarray of int
        The labelled rows that are kept.
    held_out : ndarray of int
        The other labelled rows, in increasing order.
    stretches : ndarray of int
        The rows of the stretches, end to end. One label may end a stretch and begin the next.
    offsets : ndarray of int, shape (n_stretches + 1,)
        Where each stretch begins in ``stretches``.
    """

    training: Array
    held_out: Array
    stretches: Array
    offsets: Array

    @property
    def positions(self) -> Array:
        """Where the held-out rows are in ``stretches``."""
        return np.searchsorted(self.stretches, self.held_out)

    def rows_of(self, rows: Rows) -> Rows:
        """Return the stretches as sequences, with the held-out labels hidden."""
        labels = rows.labels[self.stretches]
        labels[self.positions] = HIDDEN
        return Rows(rows.values[self.stretches], labels, self.offsets, rows.n_labels)


def labels_around(rows: Rows, training: Array, held_out: Array) -> tuple[Array, Array]:
    """Return the ``training`` rows just before and just after each ``held_out`` row.

    They may lie in another sequence. Where there is none, they are -1 and the number of rows.
    """
    bounds = np.concatenate([[-1], training, [len(rows)]])
    following = np.searchsorted(bounds, held_out)
    return bounds[following - 1], bounds[following]


def _hold_out(rows: Rows, is_held_out: Array) -> Fold:
    """Make the fold that holds out some of ``rows.labelled``."""
    training = rows.labelled[~is_held_out]
    held_out = rows.labelled[is_held_out]
    earlier, later = labels_around(rows, training, held_out)
    starts = np.maximum(earlier, rows.starts[held_out])
    stops = np.minimum(later + 1, rows.stops[held_out])
    starts, first = np.unique(starts, return_index=True)
    lengths = stops[first] - starts
    return Fold(training, held_out, ranges(starts, lengths), offsets_of(lengths))


def make_folds(rows: Rows) -> list[Fold]:
    """Assign the runs of consecutive labels to the folds in turn.

    A run that has more than a fold's share of the labels is cut first.
    """
    labelled = rows.labelled
    begins_run = ~rows.follows_previous(labelled)
    run_lengths = np.diff(np.flatnonzero(begins_run), append=len(labelled))
    longest = -(-len(labelled) // N_FOLDS)
    begins_piece = positions_of(run_lengths) % longest == 0
    numbers = (np.cumsum(begins_piece) - 1) % N_FOLDS
    return [_hold_out(rows, numbers == number) for number in np.unique(numbers)]
