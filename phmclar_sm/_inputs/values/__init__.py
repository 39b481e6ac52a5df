"""The numbers in the series, the regressors and the drivers."""
