"""Regime-switching autoregressions that learn from partly known regimes."""

from ._models.model import PHMCLARModel
from ._processes.process import PHMCLARProcess
from ._results.results import PHMCLARResults
from ._storage.migrations import register_old_names as _register_old_names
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
]

_register_old_names()


def _restore_results(version: int, state: dict[str, object]) -> PHMCLARResults:
    """Every saved or pickled result names this function. Never move or rename it."""
    from ._storage.formats import from_state

    return from_state(version, state)
