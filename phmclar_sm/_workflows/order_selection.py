"""Choosing the number of regimes and the order by an information criterion."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._common import checks
from .._common.parallel import map_on_workers, progress_bar
from .._common.pickling import Versioned
from .._common.typing import SeriesLike
from .._common.warnings import CapturedWarning, capture_warnings, warn
from .._inputs.design import comparable_across_orders
from .._models.fit_warnings import has_reliable_criteria
from .._models.model import PHMCLARModel
from .._parts.records import Params
from .._results.results import PHMCLARResults

_CRITERIA: tuple[Literal["aic", "bic", "hqic"], ...] = "aic", "bic", "hqic"


@dataclass(frozen=True)
class OrderSelection(Versioned):
    """The models that `select_order` compared, and the best of them.

    Attributes
    ----------
    table : DataFrame
        One row for each (k_regimes, order): ``llf``, ``aic``, ``bic``, ``hqic``, ``converged``,
        and the ``reason`` why a pair failed or was passed over.
    best : PHMCLARResults
        The fit with the lowest criterion.
    k_regimes, order : int
        The number of regimes and the order of that fit.

    See Also
    --------
    select_order : Run the comparison.
    """

    table: pd.DataFrame
    best: PHMCLARResults
    k_regimes: int
    order: int


@dataclass(frozen=True)
class _Candidate:
    """One fit without its data, which is cheap to send between processes.

    Attributes
    ----------
    table_row : dict
        Its row of ``OrderSelection.table``.
    params : Params or None
        The estimates, or None if the fit failed.
    provenance : dict
        The fields of ``Provenance`` that are needed to rebuild the results.
    notices : sequence of CapturedWarning
        The fit's warnings, which are shown only if it is selected.
    """

    table_row: dict[str, object]
    params: Params | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    notices: Sequence[CapturedWarning] = ()


def _build_model(
    endog: SeriesLike, options: dict[str, Any], orders: list[int], pair: tuple[int, int]
) -> PHMCLARModel:
    """Build the model with one pair (k_regimes, order), on the rows and labels of all orders."""
    model = PHMCLARModel(endog, *pair, **options)
    if model._spec.form != "mean" or len(orders) == 1:
        return model
    dataset = comparable_across_orders(model._dataset, model._spec, orders)
    with capture_warnings():  # the first model has given them
        return PHMCLARModel._from_dataset(dataset, model._spec.without_seen_labels())


def _fit_candidate(
    build_model: Callable[[tuple[int, int]], PHMCLARModel], pair: tuple[int, int]
) -> _Candidate:
    """Fit the model with one pair (k_regimes, order)."""
    try:
        with capture_warnings():  # warnings about the data come once, from the selected model
            model = build_model(pair)
        with capture_warnings() as notices:
            results = model.fit()
    except ValueError as error:
        return _Candidate({"converged": False, "reason": str(error)})
    provenance = {
        name: getattr(results._provenance, name) for name in ("retvals", "notes", "settings")
    }
    table_row = {name: getattr(results, name) for name in ("llf", *_CRITERIA)}
    table_row["converged"] = provenance["retvals"]["converged"]
    table_row["reason"] = " ".join(provenance["notes"])
    return _Candidate(table_row, results._params, provenance, notices)


def _read_grid(values: Any, name: str, minimum: int, maximum: int) -> list[int]:
    """Check one whole number or several, and return them sorted and without repeats."""
    values = values if pd.api.types.is_list_like(values) else [values]
    grid = sorted({checks.integer(value, name, minimum, maximum) for value in values})
    if not grid:
        raise ValueError(f"{name} is empty.")
    return grid


def select_order(
    endog: SeriesLike,
    k_regimes: int | Iterable[int],
    orders: int | Iterable[int],
    *,
    ic: Literal["bic", "aic", "hqic"] = "bic",
    n_jobs: int | None = None,
    disp: bool = False,
    **model_kwargs: Any,
) -> OrderSelection:
    """Choose the number of regimes and the order by an information criterion.

    Every pair is fitted to the same rows and labels. So in the mean form, a label on a presample
    row counts only if the lowest order counts it. A pair that fails is reported in the table. A fit
    that has a collapsed regime or did not converge has no trustworthy criterion, and is selected
    only if there is no other.

    Parameters
    ----------
    endog : array_like
        The series.
    k_regimes, orders : int or list of int
        The numbers of regimes and the orders to try.
    ic : {"bic", "aic", "hqic"}
        The criterion to minimise.
    n_jobs : int, optional
        The number of workers to fit in; -1 is all processors. They are processes, unless
        ``joblib.parallel_config`` chooses another back end.
    disp : bool, default False
        Whether to show a progress bar.
    **model_kwargs
        Other arguments of `PHMCLARModel`. ``hold_back`` defaults to the largest order.

    Returns
    -------
    OrderSelection
        The table of criteria, and the best fit.

    See Also
    --------
    PHMCLARResults.test_k_regimes : Test the number of regimes by simulation.
    backtest : Evaluate a model out of sample.

    Examples
    --------
    The data come from two regimes with one lag.

    >>> from phmclar_sm import PHMCLARProcess, select_order
    >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [2, -2], [0.3, 0.3], 1)
    >>> y = process.simulate(300, rng=0)["y"]
    >>> selection = select_order(y, k_regimes=[1, 2], orders=[0, 1, 2])
    >>> selection.k_regimes, selection.order
    (2, 1)
    >>> selection.table["bic"].unstack().round()
    order           0       1       2
    k_regimes
    1          1460.0  1235.0  1241.0
    2          1204.0  1126.0  1133.0
    """
    ic = checks.choice(ic, "ic", *_CRITERIA)
    orders = _read_grid(orders, "orders", 0, checks.MAX_ORDER)
    pairs = list(product(_read_grid(k_regimes, "k_regimes", 1, checks.MAX_REGIMES), orders))
    hold_back = model_kwargs.get("hold_back")
    if hold_back is None:
        hold_back = max(orders)
    model_kwargs["hold_back"] = checks.integer(hold_back, "hold_back", max(orders))

    build_model = partial(_build_model, endog, model_kwargs, orders)
    fits = map_on_workers(partial(_fit_candidate, build_model), pairs, n_jobs)
    candidates = list(progress_bar(disp, "Selecting", " fits", iterable=fits, total=len(pairs)))
    table = pd.DataFrame(
        [candidate.table_row for candidate in candidates],
        index=pd.MultiIndex.from_tuples(pairs, names=["k_regimes", "order"]),
        columns=["llf", *_CRITERIA, "converged", "reason"],
    )
    if all(candidate.params is None for candidate in candidates):
        raise ValueError(f"No model could be fitted. {table['reason'].iloc[-1]}")

    # Reliable fits come first, then the others, then failures; and within each, by the criterion.
    is_unreliable = [not has_reliable_criteria(c.provenance.get("notes", ())) for c in candidates]
    position = np.lexsort((table[ic], is_unreliable, table[ic].isna()))[0]
    selected = candidates[position]
    assert selected.params is not None
    model = build_model(pairs[position])
    best = model._make_results(selected.params, "approx", **selected.provenance)
    for message, category in selected.notices:
        warn(message, category)
    return OrderSelection(table, best, *pairs[position])
