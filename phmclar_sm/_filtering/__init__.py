"""Regime probabilities and the E-step, at given parameters."""
