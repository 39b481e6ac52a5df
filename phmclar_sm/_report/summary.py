"""What a summary says of results, which are in memory or on Dask."""

from itertools import zip_longest
from typing import Any

import numpy as np
from statsmodels.stats.moment_helpers import cov2corr

from .._common.arrays import Array
from .._common.checks import listed
from .._samples.statistics import SampleStatistics
from .rendering import Summary, Table

Pairs = list[tuple[str, str]]

_LISTED = 5  # series, up to which every covariance has a row
_COVARIANCES = {
    "approx": "Standard errors come from the observed information.",
    "opg": "Standard errors come from the outer product of the rows' scores.",
    "robust": "Standard errors are robust (sandwich).",
    "cluster": "Standard errors are clustered by sequence.",
    "none": "Standard errors were not computed.",
}


_WEIGHTED_COVARIANCES = {
    "approx": "Standard errors assume that the model is right, which a low series weight doubts; "
    'cov_type="robust" does not.',
    "robust": "Standard errors are robust (sandwich), also to serial correlation.",
}


def _number(value: float, digits: int, unit_free: bool = False) -> str:
    plain = value == 0 or (abs(value) < 1e6 and (unit_free or abs(value) >= 10.0 ** (1 - digits)))
    if not unit_free and 0 < abs(value) < 0.01:
        digits += 1  # keep three significant figures
    return f"{value:.{digits}f}" if plain else f"{value:.3e}"


def _side_by_side(left: Pairs, right: Pairs, title: str = "") -> Table:
    return Table([[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))], title)


def _header(results: Any, statistics: SampleStatistics, span: Pairs, title: str) -> Table:
    spec, names, retvals = results._spec, results._spec.names, results.mle_retvals
    k = len(names.regimes)
    left = [
        (
            "Dep. Variable:",
            names.endog
            if len(names.endog) < 30 or not names.vector_series
            else f"{len(names.vector_series)} series",
        ),
        ("Model:", f"PHMC-{'VAR' if names.vector_series else 'LAR'}(K={k}, p={spec.order})"),
        *[("Form:", spec.form)] * (spec.form != "intercept"),
        ("Errors:", spec.parts.emissions.errors.title),
        ("Initial law:", spec.parts.initial.title),
        *[("Labelling:", spec.labelling)] * (spec.labelling != "random"),
        *[("Series weight:", f"{results.series_weight:g}")] * (results.series_weight != 1),
        *span,
        ("Covariance Type:", results.cov_type),
        ("Converged:", "not fitted" if retvals is None else str(retvals["converged"])),
    ]
    right = [
        ("No. Observations:", str(statistics.nobs)),
        ("Labelled rows:", str(statistics.n_labelled)),
        ("Hidden rows:", str(statistics.n_rows - statistics.n_labelled)),
        *[("Skipped (missing):", str(statistics.n_skipped))] * (statistics.n_skipped > 0),
        ("Sequences:", str(statistics.n_sequences)),
        ("Log Likelihood:", f"{results.llf:.3f}"),
        *((f"{name.upper()}:", f"{getattr(results, name):.3f}") for name in ("aic", "bic", "hqic")),
    ]
    return _side_by_side(left, right, title)


def _correlation_tables(results: Any) -> list[Table]:
    """Too many covariances to list are shown as a matrix for each regime."""
    spec, tables = results._spec, []
    titles = [f"Error correlations in regime {regime}" for regime in spec.names.regimes]
    titles = titles if spec.switching_variance else ["Error correlations"]
    numbers = list(map(str, range(1, len(spec.names.vector_series))))
    for title, matrix in zip(titles, spec.parts.emissions.covariances(results._params)):
        rows = [
            [f"{i + 1} {name}", *(f"{r:.2f}" if j < i else "" for j, r in enumerate(row[:-1]))]
            for i, (name, row) in enumerate(zip(spec.names.vector_series, cov2corr(matrix)))
        ]
        tables.append(Table(rows, f"{title} (covariances are in params)", ["", *numbers]))
    return tables


def _parameter_tables(results: Any, alpha: float) -> list[Table]:
    vector, parts = results._spec.layout, results._spec.parts
    limits, pvalues = np.asarray(results.conf_int(alpha)), np.asarray(results.pvalues)
    values, errors, z = results._vector, results._errors, results._z
    is_probability = np.isfinite(vector.high)
    law = "t" if results.use_t else "z"
    header = ["", "coef", "std err", law, f"P>|{law}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]

    def row(name: str, at: int) -> list[str]:
        name += " (fixed)" * (vector.names[at] in results._provenance.settings.fixed)
        sizes = [_number(v, 4, is_probability[at]) for v in (values[at], errors[at], *limits[at])]
        return [name, *sizes[:2], _number(z[at], 3, True), f"{pvalues[at]:.3f}", *sizes[2:]]

    tables = parts.emissions.tables(vector.positions)
    placed = {at for table in tables.values() for at in table}
    # The emissions' shared parameters follow those by regime.
    for field in dict.fromkeys([*parts.emissions.parameters, *parts.parameters]):
        rest = sorted(set(vector.positions[field].flat) - placed - {-1})
        table = tables.setdefault(parts.parameters[field].table, {})
        table |= {at: vector.names[at] for at in rest}
    out = []
    for title, table in tables.items():
        if (
            table
            and title == parts.parameters["scale2"].table
            and parts.emissions.n_series > _LISTED
        ):
            out += _correlation_tables(results)
        elif table:
            out.append(Table([row(label, at) for at, label in table.items()], title, header))
    return out


def residual_table(
    series: tuple[str, ...], serial: Array, normality: Array, variance: Array
) -> Table:
    """The tests on quantile residuals, given as the results' methods return them."""
    title = "Tests on quantile residuals"
    if series:
        header = [
            "",
            f"Ljung-Box (L{serial.shape[2]})",
            "Prob(Q)",
            "H",
            "Prob(H)",
            "Jarque-Bera",
            "Prob(JB)",
        ]
        values = np.hstack([serial[..., -1], variance, normality[:, :2]])
        rows = [[name, *(_number(v, 2, True) for v in row)] for name, row in zip(series, values)]
        return Table(rows, title, header)
    left = zip(
        (
            f"Ljung-Box (L{serial.shape[2]}) (Q):",
            "Prob(Q):",
            "Heteroskedasticity (H):",
            "Prob(H) (two-sided):",
        ),
        (*serial[0, :, -1], *variance[0]),
    )
    right = zip(("Jarque-Bera (JB):", "Prob(JB):", "Skew:", "Kurtosis:"), normality[0])
    sides = ([(label, _number(value, 2, True)) for label, value in side] for side in (left, right))
    return _side_by_side(next(sides), next(sides), title)


def _label_notes(results: Any) -> list[str]:
    notes = ["The likelihood and criteria are those of the series and the labels together."]
    if results.series_weight != 1:
        notes = [
            "The likelihood is that of the series and the labels together. The estimates do not "
            "maximise it under a series weight, so AIC, BIC and HQIC do not apply."
        ]
    found = results._recovery
    if not np.isnan(found.recovered):
        notes.append(
            f"Label recovery: from the series alone, the fit finds {found.recovered:.1%} of "
            f"{found.labels} labels; a right model would find {found.expected:.1%}."
        )
    if found.falls_short and results.series_weight == 1:
        notes[-1] += ' The regimes may not mean what their names say. Try series_weight="auto".'
    return notes


def _notes(results: Any, statistics: SampleStatistics) -> list[str]:
    provenance = results._provenance
    covariance = results._covariance
    spec = results._spec
    names, notes = np.array(spec.layout.names), [_COVARIANCES[results.cov_type]]
    if results.series_weight != 1:
        notes[0] = _WEIGHTED_COVARIANCES.get(results.cov_type, notes[0])
    if results.cov_type != "none":
        notes[0] += " Intervals of bounded parameters are kept in range."
    if results.fixed_params:
        notes.append(f"Fixed, and not counted in the criteria: {listed(results.fixed_params, 50)}.")
    if provenance.other_data:
        notes.append("The parameters and their standard errors come from the original sample.")
    if statistics.n_labelled:
        notes += _label_notes(results)
    if isinstance(spec.label_error, float) and spec.label_error:
        notes.append(f"Each label is taken to be wrong with probability {spec.label_error:g}.")
    if statistics.n_presample:
        notes.append(
            "In the mean form const is a regime's mean. The presample's regimes enter the "
            "likelihood, so its rows count among the labelled and hidden."
        )
    if statistics.n_skipped:
        notes.append(
            "Skipped rows lack their value, a lag or a regressor; their labels still count."
        )
    if statistics.nobs > statistics.n_complete:
        notes.append(
            f"In {statistics.nobs - statistics.n_complete} row(s) only some series have a density, "
            "which is then their marginal one."
        )
    if covariance.on_boundary.any():
        notes.append(
            "No standard error, because on a boundary (a move that never occurs, a certain start, "
            "a logit with no finite estimate, a label rate of zero or one, "
            f"a floored variance or df at its limit): {listed(names[covariance.on_boundary], 50)}. "
            "The others hold these fixed."
        )
    if covariance.unidentified.any():
        notes.append(
            "No standard error, because the likelihood is flat or not at a maximum: "
            f"{listed(names[covariance.unidentified], 50)}."
        )
    if provenance.retvals and provenance.retvals["starts_collapsed"]:
        notes.append(
            "The search rejected solutions of higher likelihood in which a regime collapsed onto "
            "rows that it fits almost exactly, such as an outlier or repeated values."
        )
    if (
        provenance.retvals
        and provenance.retvals["narrow_regimes"]
        and statistics.n_single_labels < statistics.n_rows
    ):
        notes.append(
            f"Regime {listed(spec.regime_index[provenance.retvals['narrow_regimes']])} "
            "has few rows and a far smaller variance than the rest. Such an optimum can arise by "
            "chance; compare another rng, fewer regimes, or switching_variance=False."
        )
    return notes + provenance.notes


def summarise(
    results: Any,
    statistics: SampleStatistics,
    alpha: float,
    title: str | None,
    span: Pairs,
    extra: list[Table],
) -> Summary:
    """The header, the parameters, any extra tables, and notes."""
    header = _header(
        results, statistics, span, "PHMC-LAR Model Results" if title is None else title
    )
    return Summary(
        [header, *_parameter_tables(results, alpha), *extra], _notes(results, statistics)
    )
