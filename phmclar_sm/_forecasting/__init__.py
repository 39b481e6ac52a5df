"""Forecast moments, distributions and simulation, on arrays alone.

A forecast starts from an ``Origin``, the distribution of the lags and the first regime.
``FuturePaths`` joins it to the future rows and runs the recursion that ``_kernels/forecast.py``
states. The result is a ``Mixture``, which gives means, variances and quantiles.
"""
