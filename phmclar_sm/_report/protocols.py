"""What summaries and plots read from the classes of ``_results``, which they cannot import."""

from __future__ import annotations

from typing import Any, Protocol

import pandas as pd

from .._common.arrays import Array
from .._common.typing import Output
from .._estimation.covariance import Covariance
from .._estimation.label_recovery import Recovery
from .._inputs.specification import Specification
from .._parts.records import Params


class ProvenanceLike(Protocol):
    """Where the parameters came from; see ``Provenance``."""

    @property
    def notes(self) -> list[str]:
        """The fit's own remarks, such as that it did not converge."""

    @property
    def from_other_rows(self) -> bool:
        """Whether the parameters were estimated on another sample."""


class ResultsLike(Protocol):
    """Results in memory or on Dask; see ``Estimates``."""

    llf: float
    use_t: bool
    _spec: Specification
    _params: Params

    @property
    def _covariance(self) -> Covariance:
        """The covariance of the estimates."""

    @property
    def _label_recovery(self) -> Recovery:
        """How many labels the fit finds from the series alone."""

    @property
    def _provenance(self) -> ProvenanceLike:
        """Where the parameters came from."""

    @property
    def _param_vector(self) -> Array:
        """The parameters as users see them, shape (n_params,)."""

    @property
    def bse(self) -> Output:
        """The standard errors."""

    @property
    def tvalues(self) -> Output:
        """The estimates over their standard errors."""

    @property
    def pvalues(self) -> Output:
        """The two-sided p-values."""

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""

    @property
    def series_weight(self) -> float:
        """The weight of the series beside the labels."""

    @property
    def shrinkage(self) -> float:
        """The weight of the prior, in rows."""

    @property
    def fixed_params(self) -> list[str]:
        """The names of the fixed parameters."""

    @property
    def mle_retvals(self) -> dict[str, Any] | None:
        """The optimiser's diagnostics, or None if the parameters were not fitted."""

    def conf_int(self, alpha: float) -> Output:
        """Return confidence intervals, shape (n_params, 2)."""


class PredictionLike(Protocol):
    """A forecast distribution; see ``Prediction``."""

    row_labels: pd.Index

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """The probability of each regime on each row."""

    def _select_rows(self, is_kept: Array, /) -> PredictionLike:
        """Keep the rows in a mask."""

    def _means(self) -> Array:
        """Return the point forecasts, shape (n_rows, n_series)."""

    def _variances(self) -> Array:
        """Return the variances, shape (n_rows, n_series)."""

    def _quantiles(self, levels: list[float], /) -> Array:
        """Return quantiles, shape (n_rows, n_series, n_levels)."""
