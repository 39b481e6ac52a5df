"""The distribution of the labels given the regime: which rows have one, and whether it is right."""
