"""Choosing the number of regimes and the order."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.parallel import in_parallel, progress
from .._common.pickling import Versioned
from .._common.warnings import Notice, capture_warnings, warn
from .._models.model import PHMCLARModel
from .._parts.records import Params
from .._results.results import PHMCLARResults

_CRITERIA = "aic", "bic", "hqic"


@dataclass(frozen=True)
class OrderSelection(Versioned):
    """What `select_order` found.

    Attributes
    ----------
    table : DataFrame
        One row for each (k_regimes, order): ``llf``, ``aic``, ``bic``, ``hqic``, ``converged``,
        and the ``reason`` why a pair failed or was passed over.
    best : PHMCLARResults
        The fit with the lowest criterion.
    k_regimes, order : int
        Its size.
    """

    table: pd.DataFrame
    best: PHMCLARResults
    k_regimes: int
    order: int


@dataclass(frozen=True)
class _Cell:
    """One fit, without its data, so that it is cheap to send between processes."""

    row: dict[str, Any]
    params: Params | None = None
    provenance: dict[str, Any] | None = None
    notices: tuple[Notice, ...] = ()
    error: Exception | None = None


def _fit_cell(endog: Any, options: dict[str, Any], size: tuple[int, int]) -> _Cell:
    try:
        with capture_warnings():
            model = PHMCLARModel(endog, *size, **options)
        with capture_warnings() as notices:
            results = model.fit()
    except ValueError as error:
        return _Cell({"converged": False, "reason": str(error)}, error=error)
    row = {name: getattr(results, name) for name in ("llf", *_CRITERIA)}
    notes, retvals = results._provenance.notes, results._provenance.retvals
    assert retvals is not None
    row |= {"converged": retvals["converged"], "reason": " ".join(notes)}
    provenance = {"retvals": retvals, "notes": notes, "settings": results._provenance.settings}
    return _Cell(row, results._params, provenance, tuple(notices))


def _grid(values: Any, name: str, least: int, most: int) -> list[int]:
    values = values if pd.api.types.is_list_like(values) else [values]
    grid = sorted({checks.count(value, name, least, most) for value in values})
    if not grid:
        raise ValueError(f"{name} is empty.")
    return grid


def select_order(
    endog: Any,
    k_regimes: Any,
    orders: Any,
    *,
    ic: str = "bic",
    n_jobs: int | None = None,
    disp: bool = False,
    **model_kwargs: Any,
) -> OrderSelection:
    """Fit every pair of a number of regimes and an order on the same rows, and pick one.

    A pair that fails is reported in the table. One with a collapsed regime, or that did not
    converge, has no trustworthy criterion, and is picked only if every pair is like that.

    Parameters
    ----------
    endog : array_like
        The series.
    k_regimes, orders : int or list of int
        The values to try.
    ic : {"bic", "aic", "hqic"}
        The criterion to minimise.
    n_jobs : int, optional
        Workers to fit in; -1 is all processors. They are processes, unless
        ``joblib.parallel_config`` chooses another back end.
    disp : bool, default False
        Whether to show a progress bar.
    **model_kwargs
        Other arguments of `PHMCLARModel`. ``hold_back`` defaults to the largest order.

    Returns
    -------
    OrderSelection
    """
    checks.choice(ic, "ic", *_CRITERIA)
    orders = _grid(orders, "orders", 0, checks.MAX_ORDER)
    pairs = list(product(_grid(k_regimes, "k_regimes", 1, checks.MAX_REGIMES), orders))
    hold_back = model_kwargs.get("hold_back")
    hold_back = (
        orders[-1] if hold_back is None else checks.count(hold_back, "hold_back", orders[-1])
    )
    options: dict[str, Any] = model_kwargs | {"hold_back": hold_back}

    fits = in_parallel(partial(_fit_cell, endog, options), pairs, n_jobs)
    cells = list(progress(disp, "Selecting", " fits", iterable=fits, total=len(pairs)))
    if all(cell.error for cell in cells):
        raise ValueError(f"No model could be fitted. {cells[-1].error}")
    index = pd.MultiIndex.from_tuples(pairs, names=["k_regimes", "order"])
    table = pd.DataFrame(
        [cell.row for cell in cells], index, ["llf", *_CRITERIA, "converged", "reason"]
    )

    winner = np.lexsort((table[ic], table["reason"] != "", table[ic].isna()))[0]
    (k, order), cell = pairs[winner], cells[winner]
    assert cell.params is not None and cell.provenance is not None
    best = PHMCLARModel(endog, k, order, **options)._results(
        cell.params, "approx", **cell.provenance
    )
    for notice in cell.notices:
        warn(*notice)
    return OrderSelection(table, best, k, order)
