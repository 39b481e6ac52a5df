"""Estimation on plain arrays: the search, EM, quasi-Newton steps and standard errors."""
