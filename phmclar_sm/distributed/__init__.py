"""Fitting panels that are too large for one machine, on Dask."""

try:
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ImportError("Fitting on Dask needs the extra: install phmclar_sm[dask].") from error

from ._fit import fit

__all__ = ["fit"]
