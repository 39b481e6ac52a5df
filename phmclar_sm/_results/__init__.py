"""The results classes, which put the user's names and index on estimates and forecasts."""
