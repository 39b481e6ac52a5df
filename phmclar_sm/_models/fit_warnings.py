"""Warnings that a fit may not mean what the user takes it to mean."""

from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._common.checks import listed
from .._common.warnings import warn
from .._estimation.label_recovery import shortfall
from .._estimation.maximum_likelihood import Estimate, Settings
from .._inputs.specification import Specification
from .._parts.records import Params
from .._samples.source import Source
from .._samples.statistics import SampleStatistics


def warn_of_unlabelled_names(statistics: SampleStatistics, spec: Specification) -> None:
    """Warn if the labels leave some regime's name without a meaning."""
    names, in_labels = spec.regime_index, statistics.in_labels
    if spec.labelling == "selective" and (~in_labels).sum() == 1:
        return  # the blanks give the last name its meaning
    unused = [name for name in names[~in_labels] if name in spec.names.inferred]
    if spec.labelling == "random" and in_labels.sum() == 1 < len(names):
        warn(
            f"Every label names {listed(names[in_labels])}, and blank rows are "
            "taken to say nothing, so that regime may claim too many of them. If a blank suggests "
            'another regime, pass labelling="selective". Otherwise label '
            f"{listed(names[~in_labels])} too.",
            EstimationWarning,
        )
    elif unused:
        warn(
            f"No modelled row is labelled {listed(unused)}, so nothing ties that name to its "
            "meaning. Add labels, drop unused categories, or confirm the names with regimes=.",
            EstimationWarning,
        )


def warn_of_degenerate_regimes(result: Estimate, spec: Specification) -> list[str]:
    """Warn of regimes that collapsed or have too few rows, and return the messages."""
    names = spec.subregime_index
    has_few_rows = result.occupancy < spec.parts.emissions.equations.min_rows - 0.5
    is_unreliable = (has_few_rows | result.collapsed) & ~result.floored
    messages = []
    if result.floored.any():
        messages.append(
            f"The variance of regime {listed(names[result.floored])} collapsed onto rows that it "
            "fits exactly, and was floored, so the likelihood and criteria are not meaningful. Try "
            "fewer regimes, switching_variance=False or dist='t'."
        )
    if is_unreliable.any():
        messages.append(
            f"Regime {listed(names[is_unreliable])} has too few rows for its parameters to be "
            "trusted. Try fewer regimes."
        )
    for message in messages:
        warn(message, EstimationWarning)
    return messages


def warn_of_no_convergence(result: Estimate, settings: Settings) -> str:
    """Warn that the optimiser stopped early, and return the message."""
    n_iterations = result.best_run.run.n_iterations
    ran_out = n_iterations >= settings.maxiter
    remedy = "Raise maxiter." if ran_out else "Try a larger tol or a simpler model."
    message = f"The fit did not converge in {n_iterations} iterations. {remedy}"
    warn(message, ConvergenceWarning)
    return message


def warn_of_missed_labels(
    source: Source, statistics: SampleStatistics, spec: Specification, params: Params
) -> None:
    """Warn if the series alone recovers fewer labels than the fitted model says it should."""
    if recovery := shortfall(source, statistics, spec.parts, params):
        warn(
            f"From the series alone, this fit recovers {recovery.recovered:.0%} of the labels, "
            f"where it should recover {recovery.expected:.0%}. Its regimes may describe something "
            'other than what their names say. Try fit(series_weight="auto").',
            EstimationWarning,
        )
