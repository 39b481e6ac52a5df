"""The distribution of the series given the regime: a regression and its errors."""
