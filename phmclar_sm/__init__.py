"""Regime-switching autoregressions that learn from partly known regimes."""

from ._ensemble.model import PHMCLAREnsemble
from ._ensemble.results import PHMCLAREnsembleResults
from ._inputs.labels.spells import spell_labels
from ._models.model import PHMCLARModel
from ._processes.process import PHMCLARProcess
from ._report.rendering import Summary
from ._results.impulse_responses import ImpulseResponses
from ._results.prediction_results import Prediction
from ._results.regime_test import RegimeTest
from ._results.results import PHMCLARResults
from ._results.stored_estimates import StoredEstimates

# Pickles name `_restore` and `_restore_results` as members of this package. Those of release 1.0.0
# also name modules that no longer exist, which importing the migrations supplies.
from ._storage import migrations as _migrations  # noqa: F401
from ._storage.formats import _restore, _restore_results  # noqa: F401
from ._version import __version__
from ._workflows.backtest import backtest
from ._workflows.backtest_results import Backtest
from ._workflows.order_selection import OrderSelection, select_order

__all__ = [
    "Backtest",
    "ImpulseResponses",
    "OrderSelection",
    "PHMCLAREnsemble",
    "PHMCLAREnsembleResults",
    "PHMCLARModel",
    "PHMCLARProcess",
    "PHMCLARResults",
    "Prediction",
    "RegimeTest",
    "StoredEstimates",
    "Summary",
    "__version__",
    "backtest",
    "select_order",
    "spell_labels",
]
