"""The search, EM, quasi-Newton steps and the covariance, on arrays alone."""
