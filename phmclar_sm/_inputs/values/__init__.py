"""Read the series and the regressors as floats, from tables, arrays or a formula."""
