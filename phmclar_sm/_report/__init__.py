"""Summaries, residual tests and figures."""
