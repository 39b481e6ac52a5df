"""What is known at each origin of a backtest. Rows are numbered as in the whole sample."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .._common import checks
from .._common.arrays import Array
from .._inputs.dataset import Dataset
from .label_schedule import LabelSchedule, announced_origins, delayed_origins
from .origins import require_calendar
from .releases import Releases


def schedule_labels(releases: Releases, label_delay: int, announced: object) -> LabelSchedule:
    """Decide when each label becomes known: as ``announced``, or else after a delay."""
    timeline = releases.data.timeline
    label_delay = checks.integer(label_delay, "label_delay")
    if announced is not None and label_delay:
        raise ValueError(
            "announced and label_delay both say when labels become known. Pass only one."
        )
    if announced is None:
        label_origins = delayed_origins(timeline, releases.row_origins(), label_delay)
    else:
        require_calendar(timeline, "announced")
        label_origins = announced_origins(timeline, releases.origin_times(), announced)
    return LabelSchedule.from_label_origins(releases.data, label_origins)


@dataclass(frozen=True, eq=False)
class InformationSets:
    """The rules for when values and labels become known.

    Attributes
    ----------
    releases : Releases
    labels : LabelSchedule
    window : int or None
        The length of a fit's window in periods, its origin included. None is unlimited.
    """

    releases: Releases
    labels: LabelSchedule
    window: int | None

    @property
    def data(self) -> Dataset:
        """The whole sample."""
        return self.releases.data

    def window_start(self, origin: int) -> int:
        """Return the earliest time rank that a fit at ``origin`` uses."""
        if self.window is None:
            return 0
        last_rank = self.releases.time_ranks[self.releases.nowcast_rows(origin)].max()
        return max(int(last_rank) - self.window + 1, 0)

    def known_at(self, window_start: int, origin: int) -> tuple[Dataset, Array]:
        """Return the data known at an origin, from a time rank on, and their rows."""
        data, rows = self.releases.published(window_start, origin)
        return self.labels.hide_unknown(data, rows, origin), rows

    @contextmanager
    def naming_failures(self, origin: int) -> Iterator[None]:
        """Add the origin to the message of a ValueError that is raised in the ``with`` block."""
        try:
            yield
        except ValueError as error:
            raise ValueError(
                f"The backtest fails at origin {self.releases.describe(origin)}; a later start or "
                f"longer window may help. {error}"
            ) from None
