"""Likelihood, EM, search and covariance, on arrays alone."""
