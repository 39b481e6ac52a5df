"""Results: arrays from estimation and forecasting, on the user's names and index."""
