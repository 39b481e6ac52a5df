"""The tables of a summary, for results in memory or on Dask."""

from itertools import zip_longest

import numpy as np
from statsmodels.stats.moment_helpers import cov2corr

from .._common import checks
from .._common.arrays import Array
from .._samples.statistics import SampleStatistics
from .notes import summary_notes
from .protocols import ResultsLike
from .rendering import Summary, Table

NameValuePairs = list[tuple[str, str]]

_MAX_LISTED_SERIES = 5  # with more, a correlation matrix replaces the rows for the covariances
_MAX_ENDOG_WIDTH = 29  # characters; a longer list of series is replaced by their number


def build_summary(
    results: ResultsLike,
    statistics: SampleStatistics,
    alpha: float,
    title: str | None,
    by: str,
    sample_rows: NameValuePairs,
    extra_tables: list[Table],
) -> Summary:
    """Build the summary of a fit: a header, the parameters, any extra tables, and notes.

    Parameters
    ----------
    results : ResultsLike
    statistics : SampleStatistics
        The counts of rows, labels and sequences.
    alpha : float
        One minus the coverage of the intervals.
    title : str or None
        The heading, or None for the default.
    by : {"equation", "regime"}
        What each table of a vector series' coefficients covers.
    sample_rows : list of (str, str)
        Rows of the header that describe the sample, such as its first and last date.
    extra_tables : list of Table
        Tables to print after the parameters.
    """
    by = checks.choice(by, "by", "equation", "regime")
    by_regime = by == "regime" and bool(results._spec.names.vector_series)
    title = "PHMC-LAR Model Results" if title is None else title
    left = _model_description(results, sample_rows)
    header = _side_by_side(left, _fit_statistics(results, statistics), title)
    tables = [header, *_parameter_tables(results, alpha, by_regime), *extra_tables]
    notes = summary_notes(results, statistics)
    if by_regime:
        notes.insert(0, "Each column is an equation. Standard errors are in parentheses.")
    return Summary(tables, notes)


def _format_number(value: float, decimals: int, unit_free: bool = False) -> str:
    """Format a number with fixed decimals, or in scientific notation if it is extreme.

    A small number that has units keeps its significant figures, since other units would make it
    large. A small ``unit_free`` one, such as a probability, may round to zero.
    """
    size = abs(value)
    is_small = not unit_free and 0 < size < 0.01
    if size >= 1e6 or (is_small and size < 10.0 ** (1 - decimals)):
        return f"{value:.3e}"
    if is_small:
        decimals += 1
    return f"{value:.{decimals}f}"


def _side_by_side(left: NameValuePairs, right: NameValuePairs, title: str) -> Table:
    """Build a table of four columns from two lists of names and values."""
    rows = zip_longest(left, right, fillvalue=("", ""))
    return Table([[*left_pair, *right_pair] for left_pair, right_pair in rows], title)


def _model_description(results: ResultsLike, sample_rows: NameValuePairs) -> NameValuePairs:
    """List the left half of the header. Rarely used options appear only when they are set."""
    spec = results._spec
    names = spec.names
    endog = names.endog
    if names.vector_series and len(endog) > _MAX_ENDOG_WIDTH:
        endog = f"{len(names.series)} series"
    model = "PHMC-VAR" if names.vector_series else "PHMC-LAR"
    rows = [("Dep. Variable:", endog)]
    rows.append(("Model:", f"{model}(K={len(names.regimes)}, p={spec.order})"))
    if spec.subregimes:
        rows.append(("Sub-regimes:", " + ".join(map(str, spec.subregimes))))
    if spec.form != "intercept":
        rows.append(("Form:", spec.form))
    rows.append(("Errors:", spec.parts.emissions.errors.title))
    rows.append(("Initial distribution:", spec.parts.initial.title))
    if spec.labelling != "random":
        rows.append(("Labelling:", spec.labelling))
    if results.series_weight != 1:
        rows.append(("Series weight:", f"{results.series_weight:g}"))
    if results.shrinkage:
        rows.append(("Shrinkage:", f"{results.shrinkage:g} rows"))
    retvals = results.mle_retvals
    converged = "not fitted" if retvals is None else str(retvals["converged"])
    return [*rows, *sample_rows, ("Covariance Type:", results.cov_type), ("Converged:", converged)]


def _fit_statistics(results: ResultsLike, statistics: SampleStatistics) -> NameValuePairs:
    """List the right half of the header: counts, the likelihood and the criteria."""
    rows = [
        ("No. Observations:", str(statistics.nobs)),
        ("Labelled rows:", str(statistics.n_labelled)),
        ("Hidden rows:", str(statistics.n_rows - statistics.n_labelled)),
    ]
    if statistics.n_skipped:
        rows.append(("Skipped (missing):", str(statistics.n_skipped)))
    rows.append(("Sequences:", str(statistics.n_sequences)))
    rows.append(("Log Likelihood:", f"{results.llf:.3f}"))
    for criterion in "aic", "bic", "hqic":
        rows.append((f"{criterion.upper()}:", f"{getattr(results, criterion):.3f}"))
    return rows


def _group_parameters(results: ResultsLike) -> dict[str, dict[int, str]]:
    """Assign each parameter to a table, as ``{title: {position in the vector: row name}}``.

    The emissions lay out their own tables, by regime or by equation. Each remaining parameter
    goes to the table that its field names, with those of the emissions first.
    """
    layout = results._spec.layout
    parts = results._spec.parts
    groups = parts.emissions.equations.summary_tables(layout.positions)
    assigned = {position for group in groups.values() for position in group}
    for field in dict.fromkeys([*parts.emissions.fields, *parts.fields]):
        positions = layout.positions[field]
        remaining = sorted(set(positions[positions >= 0]) - assigned)  # -1 is not a parameter
        group = groups.setdefault(parts.fields[field].summary_table, {})
        group.update({position: layout.names[position] for position in remaining})
    return {title: group for title, group in groups.items() if group}


def _regime_tables(results: ResultsLike) -> list[Table]:
    """Build a table for each regime of a vector series, with a column for each equation.

    Each estimate stands above its standard error. Shared parameters are in every table.
    """
    spec = results._spec
    equations = spec.parts.emissions.equations
    series = spec.names.series
    estimates = results._param_vector
    errors = np.asarray(results.bse)
    is_fixed = np.isin(spec.layout.names, results.fixed_params)

    # The position of each cell's parameter, by regime, row and equation; -1 is an empty cell.
    covariances = spec.layout.positions["scale2"]
    variances = np.einsum("kii->ki", covariances)[:, None]
    blocks = [spec.layout.positions["coef"].swapaxes(1, 2), variances]
    row_names = [*equations.terms, "sigma2"]
    if len(series) <= _MAX_LISTED_SERIES:
        blocks.append(np.where(np.tri(len(series), dtype=bool), -1, covariances))
        row_names += [f"cov.{name}" for name in series]
    positions = np.concatenate(blocks, axis=1)
    is_shared = (positions == positions[0]).all(axis=(0, 2)) & (len(positions) > 1)

    def format_cells(position: int) -> tuple[str, str]:
        if position < 0:
            return "", ""
        error = "fixed" if is_fixed[position] else _format_number(errors[position], 4)
        return _format_number(estimates[position], 4), f"({error})"

    tables = []
    for regime, by_row in zip(equations.regimes, positions):
        rows = []
        for name, shared, row_positions in zip(row_names, is_shared, by_row):
            if row_positions.max() >= 0:
                upper, lower = zip(*map(format_cells, row_positions))
                rows += [[f"{name} (shared)" if shared else name, *upper], ["", *lower]]
        tables.append(Table(rows, f"Regime {regime} parameters", ["", *series]))
    return tables


def _parameter_tables(results: ResultsLike, alpha: float, by_regime: bool) -> list[Table]:
    """Build the tables of estimates, standard errors, tests and confidence intervals.

    If ``by_regime``, those of ``_regime_tables`` replace the equations and the covariances.
    """
    layout = results._spec.layout
    parts = results._spec.parts
    intervals = np.asarray(results.conf_int(alpha))
    estimates = np.column_stack([results._param_vector, results.bse, intervals])
    tvalues = np.asarray(results.tvalues)
    pvalues = np.asarray(results.pvalues)
    fixed = results.fixed_params
    is_probability = np.isfinite(layout.high)  # nothing else has an upper bound

    def format_row(position: int, name: str) -> list[str]:
        if layout.names[position] in fixed:
            name += " (fixed)"
        coef, std_err, lower, upper = (
            _format_number(value, 4, is_probability[position]) for value in estimates[position]
        )
        tvalue = _format_number(tvalues[position], 3, unit_free=True)
        return [name, coef, std_err, tvalue, f"{pvalues[position]:.3f}", lower, upper]

    test = "t" if results.use_t else "z"
    header = ["", "coef", "std err", test, f"P>|{test}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    has_many_series = parts.emissions.n_series > _MAX_LISTED_SERIES
    tables = _regime_tables(results) if by_regime else []
    in_equations = {*layout.positions["coef"].flat, *layout.positions["scale2"].flat}
    for title, group in _group_parameters(results).items():
        if has_many_series and title == parts.fields["scale2"].summary_table:
            tables += _correlation_tables(results)
        elif not (by_regime and in_equations.issuperset(group)):
            rows = [format_row(position, name) for position, name in group.items()]
            tables.append(Table(rows, title, header))
    return tables


def _correlation_tables(results: ResultsLike) -> list[Table]:
    """Show the lower triangle of the errors' correlation matrix, for each regime if it switches."""
    spec = results._spec
    titles = ["Error correlations"]
    if spec.switching_variance:
        titles = [f"Error correlations in regime {regime}" for regime in spec.subregime_index]
    n_columns = len(spec.names.series) - 1
    header = ["", *(str(j + 1) for j in range(n_columns))]
    tables = []
    for title, covariance in zip(titles, spec.parts.emissions.covariances(results._params)):
        correlation = cov2corr(covariance)
        rows = []
        for i, name in enumerate(spec.names.series):
            cells = [f"{correlation[i, j]:.2f}" if j < i else "" for j in range(n_columns)]
            rows.append([f"{i + 1} {name}", *cells])
        tables.append(Table(rows, f"{title} (covariances are in params)", header))
    return tables


def residual_table(
    series: tuple[str, ...], serial_correlation: Array, normality: Array, heteroskedasticity: Array
) -> Table:
    """Build the table of tests on the quantile residuals.

    Parameters
    ----------
    series : tuple of str
        The names of the series if there are several, and otherwise empty.
    serial_correlation : ndarray of shape (n_series, 2, n_lags)
        Ljung-Box statistics and p-values, of which the last lag is shown.
    normality : ndarray of shape (n_series, 4)
        The Jarque-Bera statistic, its p-value, the skewness and the kurtosis.
    heteroskedasticity : ndarray of shape (n_series, 2)
        The variance ratio and its p-value.
    """
    title = "Tests on quantile residuals"
    ljung_box = f"Ljung-Box (L{serial_correlation.shape[2]})"
    values = np.hstack([serial_correlation[..., -1], heteroskedasticity, normality])
    cells = [[_format_number(value, 2, unit_free=True) for value in row] for row in values]
    if series:  # a row for each, with no room for the skewness and kurtosis
        header = ["", ljung_box, "Prob(Q)", "H", "Prob(H)", "Jarque-Bera", "Prob(JB)"]
        return Table([[name, *row[:-2]] for name, row in zip(series, cells)], title, header)
    left = f"{ljung_box} (Q):", "Prob(Q):", "Heteroskedasticity (H):", "Prob(H) (two-sided):"
    right = "Jarque-Bera (JB):", "Prob(JB):", "Skew:", "Kurtosis:"
    pairs = list(zip(left + right, cells[0]))
    return _side_by_side(pairs[: len(left)], pairs[len(left) :], title)
