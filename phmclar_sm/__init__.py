"""Regime-switching autoregressions that learn from partly known regimes."""

from ._backtest import backtest
from ._model import PHMCLARModel
from ._process import PHMCLARProcess
from ._results.core import PHMCLARResults
from ._selection import select_order
from ._version import __version__

__all__ = [
    "PHMCLARModel",
    "PHMCLARProcess",
    "PHMCLARResults",
    "__version__",
    "backtest",
    "select_order",
]


def _restore_results(version: int, state: dict[str, object]) -> PHMCLARResults:
    """Every saved or pickled result names this function. Never move or rename it."""
    from ._results.persistence import from_state

    return from_state(version, state)
