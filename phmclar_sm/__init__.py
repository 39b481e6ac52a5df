"""Regime-switching autoregressions that learn from partly known regimes."""

from ._inputs.labels.spells import spell_labels
from ._models.model import PHMCLARModel
from ._processes.process import PHMCLARProcess
from ._results.results import PHMCLARResults
from ._storage import migrations as _migrations  # noqa: F401
from ._storage.formats import _restore, _restore_results  # noqa: F401
from ._version import __version__
from ._workflows.backtest import backtest
from ._workflows.order_selection import select_order

__all__ = [
    "PHMCLARModel",
    "PHMCLARProcess",
    "PHMCLARResults",
    "__version__",
    "backtest",
    "select_order",
    "spell_labels",
]
