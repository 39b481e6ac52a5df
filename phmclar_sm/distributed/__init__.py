"""Fitting panels that are too large for one machine, on Dask."""

try:
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ImportError("Fitting on Dask needs the extra: install phmclar_sm[dask].") from error

from .._results.stored_estimates import StoredEstimates
from ._fit import fit
from ._forecasts import DistributedPrediction
from ._results import DistributedResults

__all__ = ["DistributedPrediction", "DistributedResults", "StoredEstimates", "fit"]
