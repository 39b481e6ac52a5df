"""Forecast moments, distributions and simulation, on arrays alone."""
