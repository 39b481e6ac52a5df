"""Opening what earlier releases stored."""

import sys
from types import ModuleType

from .._forecasting.mixture import Mixture
from .._forecasting.paths import Paths
from .._inputs import dataset, formula, options, timeline
from .._models import model
from .._parts import layout, records
from .._processes import process, structure
from .._report import rendering
from .._results import prediction_results
from .._workflows import backtest, order_selection


def register_old_names() -> None:
    """Let pickle find the private modules that release 1.0.0 wrote into its files."""
    for name, names in {
        "_backtest": vars(backtest),
        "_data": {},
        "_data.dataset": vars(dataset),
        "_data.formula": vars(formula),
        "_data.options": vars(options),
        "_data.timeline": vars(timeline),
        "_forecasting.distribution": {"Predictive": Mixture},
        "_forecasting.horizon": {"Horizon": Paths},
        "_model": vars(model),
        "_parameters": vars(layout),
        "_process": vars(process),
        "_records": vars(records),
        "_report.tables": vars(rendering),
        "_results.prediction": vars(prediction_results),
        "_selection": vars(order_selection),
        "_structure": vars(structure),
    }.items():
        module = sys.modules[f"phmclar_sm.{name}"] = ModuleType(f"phmclar_sm.{name}")
        vars(module).update({key: value for key, value in names.items() if key[0].isupper()})
