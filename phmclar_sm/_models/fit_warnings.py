"""Warnings that a fit may not mean what the user takes it to mean.

A warning names only remedies that the model allows, and that are not in use already.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from .._common.checks import listed
from .._common.warnings import warn
from .._estimation.label_recovery import Recovery, screened_recovery
from .._estimation.maximum_likelihood import Estimate, Settings
from .._estimation.unlabelled_subregimes import find_unlabelled_subregimes
from .._estimation.unlike_sequences import find_unlike_sequences
from .._inputs.specification import Specification
from .._parts.records import Params
from .._samples.source import Source
from .._samples.statistics import SampleStatistics

_MAX_LOST_REGIMES = 3  # that one warning names
# How the two warnings begin that doubt the regimes' meaning, and not the likelihood.
_UNLIKE_SEQUENCES = "The unlabelled sequence(s)"
_UNLABELLED_SUBREGIME = "The labels hardly cover the sub-regime"


def has_reliable_criteria(notes: Sequence[str]) -> bool:
    """Tell from a fit's notes whether it converged with no degenerate regime."""
    return all(note.startswith((_UNLIKE_SEQUENCES, _UNLABELLED_SUBREGIME)) for note in notes)


def _advice(applies_by_remedy: dict[str, bool]) -> str:
    """Return a sentence, after a space, that offers the remedies that apply. It may be empty."""
    remedies = [remedy for remedy, applies in applies_by_remedy.items() if applies]
    return f" Try {', or '.join(remedies)}." if remedies else ""


def warn_of_unlabelled_names(statistics: SampleStatistics, spec: Specification) -> None:
    """Warn if the labels leave some regime's name without a meaning."""
    names = spec.regime_index
    in_labels = statistics.in_labels
    if spec.labelling == "selective" and (~in_labels).sum() == 1:
        return  # the blanks give the last name its meaning
    unused = [name for name in names[~in_labels] if name in spec.names.inferred]
    if spec.labelling == "random" and in_labels.sum() == 1 < len(names):
        # Selective labelling of one regime is refused with a label error.
        condition = " and leave out label_error" if spec.label_error != 0 else ""
        warn(
            f"Every label names {listed(names[in_labels])}, and blank rows are "
            "taken to say nothing, so that regime may claim too many of them. If a blank suggests "
            f'another regime, pass labelling="selective"{condition}. Otherwise label '
            f"{listed(names[~in_labels])} too.",
            EstimationWarning,
        )
    elif unused:
        warn(
            f"No modelled row is labelled {listed(unused)}, so nothing ties that name to its "
            "meaning. Add labels, drop unused categories, or confirm the names with regimes=.",
            EstimationWarning,
        )


def _simpler_chains(statistics: SampleStatistics, spec: Specification) -> dict[str, bool]:
    """Say whether the model can do with fewer regimes. One that has labels cannot be dropped."""
    n_needed = max(int(np.count_nonzero(statistics.label_counts)), 1)
    return {
        "fewer subregimes": bool(spec.subregimes),
        "fewer regimes": len(spec.regime_index) > n_needed,
    }


def warn_of_degenerate_regimes(
    result: Estimate, statistics: SampleStatistics, spec: Specification, settings: Settings
) -> list[str]:
    """Warn of regimes that collapsed or have too few rows, and return the messages.

    The rows that shrinkage adds count among a regime's rows.
    """
    names = spec.subregime_index
    has_few_rows = result.occupancy < spec.parts.emissions.equations.min_rows - 0.5
    is_unreliable = (has_few_rows | result.collapsed) & ~result.floored
    can_shrink = not settings.shrinkage and len(names) > 1
    simpler_chains = _simpler_chains(statistics, spec)
    messages = []
    if result.floored.any():
        # t errors take the rows that shrinkage adds for outliers, and so can still collapse.
        has_t_errors = spec.dist == "t"
        remedies = {
            'fit(shrinkage="auto")': can_shrink and not has_t_errors,
            'fit(shrinkage="auto") with normal errors': can_shrink and has_t_errors,
            "normal errors": has_t_errors and not can_shrink,
            "switching_variance=False": spec.switching_variance and len(names) > 1,
        }
        messages.append(
            f"The variance of regime {listed(names[result.floored])} collapsed onto rows that it "
            "fits exactly, and was floored, so the likelihood and criteria are not meaningful."
            + _advice(remedies | simpler_chains)
        )
    if is_unreliable.any():
        remedies = {'fit(shrinkage="auto")': can_shrink, "fewer lags": spec.order > 0}
        messages.append(
            f"Regime {listed(names[is_unreliable])} has too few rows for its parameters to be "
            "trusted." + _advice(remedies | simpler_chains)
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


def warn_of_unlike_sequences(
    source: Source,
    statistics: SampleStatistics,
    spec: Specification,
    params: Params,
    sequence_keys: Callable[[], Sequence[Hashable]],
) -> list[str]:
    """Warn of unlabelled sequences that their level or scale keeps in one regime.

    ``sequence_keys`` lists the names of the source's sequences. Returns the messages.
    """
    unlike = find_unlike_sequences(source, statistics, spec.parts, params)
    if unlike is None:
        return []
    keys = sequence_keys()
    regimes = spec.regime_index[np.unique(unlike.labels)]
    message = (
        f"{_UNLIKE_SEQUENCES} {listed(keys[i] for i in unlike.positions)} lie almost wholly "
        f"in one regime ({listed(regimes)}), and differ in level or scale from the labelled "
        "sequences' rows in that regime. The fit may be telling sequences apart, and not regimes. "
        "Standardise each sequence: subtract its own mean, and divide by its own standard "
        "deviation. If you have, label some rows of these sequences."
    )
    warn(message, EstimationWarning)
    return [message]


def warn_of_unlabelled_subregimes(
    source: Source, statistics: SampleStatistics, spec: Specification, params: Params
) -> list[str]:
    """Warn of sub-regimes that few labels tie to their regime, and return the messages."""
    messages = []
    for found in find_unlabelled_subregimes(source, statistics, spec.parts, params):
        name = listed([spec.subregime_index[found.position]])
        messages.append(
            f"{_UNLABELLED_SUBREGIME} {name}: about {found.n_labelled:.0f} of its "
            f"{found.n_rows:.0f} rows are labelled, against "
            f"{statistics.n_labelled / statistics.n_rows:.0%} of all rows. So its rows may belong "
            "to another regime. Find them in smoothed_subregime_probabilities, and label some. "
            "Or fit the labelled period alone, and apply that fit to all rows."
        )
        warn(messages[-1], EstimationWarning)
    return messages


def _missed_label_advice(
    statistics: SampleStatistics, spec: Specification, settings: Settings
) -> str:
    """Offer the ways to make the regimes follow the labels, each after a space."""
    advice = ""
    # t errors are offered only with a weight. Alone, they take a deep recession for an outlier.
    if settings.series_weight == 1:
        options = ["series_weight=0.03"]
        if not settings.shrinkage:
            options.append('shrinkage="auto"')
        if settings.search != "none":
            options.append('search="none"')
        errors = "" if spec.dist == "t" else ' on a model with dist="t"'
        advice += (
            f" To let the labels decide, try fit({', '.join(options)}){errors}, or the slower "
            'series_weight="auto".'
        )
    if not spec.subregimes:
        advice += " If a regime holds rows of several kinds, or extreme ones, try subregimes=2."
    if spec.labelling == "random" and statistics.label_counts.all():
        advice += " If you need only the regime of each row, try PHMCLAREnsemble."
    return advice


def _describe_shortfall(recovery: Recovery, labels: str) -> str:
    return f"{recovery.recovered:.0%} of {labels}, where it should recover {recovery.expected:.0%}"


def warn_of_missed_labels(
    source: Source,
    statistics: SampleStatistics,
    spec: Specification,
    settings: Settings,
    params: Params,
) -> None:
    """Warn if the series alone recovers too few of all the labels, or of one regime's."""
    recovery = screened_recovery(source, statistics, spec.parts, params)
    # A weight is the remedy for an overall shortfall, and under one `expected` is no benchmark.
    falls_short = recovery.falls_short and settings.series_weight == 1
    shortfalls = [_describe_shortfall(recovery, "the labels")] if falls_short else []
    for position in recovery.lost_labels[:_MAX_LOST_REGIMES]:
        labels = f"the labels of regime {listed([spec.names.regimes[position]])}"
        shortfalls.append(_describe_shortfall(recovery.by_label[position], labels))
    if shortfalls:
        warn(
            f"From the series alone, this fit recovers {', and '.join(shortfalls)}. Its regimes "
            "may describe something other than what their names say."
            + _missed_label_advice(statistics, spec, settings),
            EstimationWarning,
        )
