"""Arrays, indexes and names as built-in Python values, for saving."""
