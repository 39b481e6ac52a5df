"""Read the user's labels, and choose the names of the regimes."""
