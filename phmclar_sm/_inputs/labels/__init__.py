"""Labels and the names of the regimes."""
