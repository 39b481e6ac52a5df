"""Choose a model's labels, and find the label that each value in ``states`` means.

The public interface calls the labels "regimes", as in ``regimes=`` and ``k_regimes``. Here a
*value* is what the user wrote on a row. Several values can mean one label: spellings that differ
only in case or in invisible characters, and the aliases that a dict in ``regimes=`` defines.
"""

from __future__ import annotations

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common import checks
from ..._common.arrays import Array
from ..._common.checks import MAX_REGIMES, listed
from ..._common.warnings import warn
from .spelling import warn_of_suspect_labels

Aliases = tuple[tuple[Hashable, Hashable], ...]  # pairs of a value and the label that it means

HIDDEN = -1  # the position, among the labels, of a value that names none

_HIDDEN_TEXT = "", "nan", "NaN", "<NA>"  # the last three are what astype(str) leaves
_INVISIBLE = "Cc", "Cf"  # Unicode's categories of control and formatting characters


class NoLabelsError(ValueError):
    """Neither labels nor arguments say what the regimes are."""


def _python_value(value: Hashable) -> Hashable:
    """Convert a numpy scalar to a Python one, and a bool or a whole float to an integer."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return value


def _visible_text(text: str) -> str:
    """Normalise text's Unicode form, and remove invisible characters and surrounding blanks."""
    normalised = unicodedata.normalize("NFKC", text)
    visible = [char for char in normalised if unicodedata.category(char) not in _INVISIBLE]
    return "".join(visible).strip()


def is_hidden(value: object) -> bool:
    """Return whether a value is missing or blank, so that it says nothing about the regime."""
    return _visible_text(value) in _HIDDEN_TEXT if isinstance(value, str) else bool(pd.isna(value))


def _canonical(value: Hashable) -> str:
    """Return the text that all spellings of a label share, such as "1" for 1, 1.0 and " 1"."""
    return _visible_text(str(_python_value(value))).casefold()


def check_names(regimes: object, argument: str = "regimes") -> tuple[Hashable, ...]:
    """Check that the user's names are ordered, distinct, non-empty and not too many."""
    if isinstance(regimes, str | set | frozenset | dict) or not isinstance(regimes, Iterable):
        raise TypeError(f"regimes must be a list of names, in order, not {regimes!r}.")
    if isinstance(regimes, Sequence):  # refuse a huge range before it is expanded
        checks.integer(len(regimes), "The number of regimes", 1, MAX_REGIMES)
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in regimes)
    checks.integer(len(names), "The number of regimes", 1, MAX_REGIMES)
    for name in names:
        if not pd.api.types.is_scalar(name) or pd.isna(name) or not str(name).strip():
            raise ValueError(
                f"{argument} holds {name!r}; a name must be a single, non-empty value."
            )
    if len(set(names)) < len(names) or len(set(map(str, names))) < len(names):
        raise ValueError(f"{argument} repeats a name: {listed(names)}.")
    return names


def read_aliases(regimes: object) -> Aliases:
    """Return the pairs (value, label) that ``regimes=`` renames, if it is a dict."""
    if not isinstance(regimes, Mapping):
        return ()
    pairs = zip(check_names(list(regimes)), regimes.values())
    aliases = tuple((_python_value(value), label) for value, label in pairs if value != label)
    for value, label in aliases:
        if value in regimes.values():
            raise ValueError(
                f"regimes makes {value!r} both a name and a label for {label!r}, so it could mean "
                "either regime. Choose names that differ from the labels."
            )
    return aliases


def too_many_labels(n_distinct: int, argument: str) -> ValueError:
    """Return the error for a column that seems to hold measurements."""
    return ValueError(
        f"{argument} has {n_distinct:,} distinct values, and looks like measurements rather than "
        f"labels; the limit is {MAX_REGIMES} regimes. For probabilities, pass a DataFrame with a "
        "column for each regime."
    )


def _ambiguous_minus_one(argument: str) -> ValueError:
    """Return the error for the value -1, which other libraries use to mean "no label"."""
    return ValueError(
        f"{argument} holds -1. If that marks hidden rows, replace it with NaN or None. If it is a "
        "regime, list it in regimes= or declare it as a category."
    )


def _commonest(counts: Counter[Hashable]) -> Hashable:
    """Return the commonest spelling, breaking ties in a way that ignores the order of the rows."""
    return min(counts, key=lambda value: (-counts[value], str(value), isinstance(value, str)))


def _infer_labels(
    value_counts: Mapping[Hashable, int], categories: Sequence[Hashable] | None
) -> list[Hashable]:
    """List the labels in ``states``, each under its commonest spelling.

    Declared categories keep their order. Other labels are sorted.
    """
    spellings: defaultdict[str, Counter[Hashable]] = defaultdict(Counter)
    for value in value_counts if categories is None else categories:
        if not is_hidden(value):
            spelling = value.strip() if isinstance(value, str) else _python_value(value)
            spellings[_canonical(value)][spelling] += value_counts.get(value, 0)
    labels: list[Any] = [_commonest(counts) for counts in spellings.values()]
    if len(labels) <= MAX_REGIMES:
        warn_of_suspect_labels(dict(zip(labels, map(Counter.total, spellings.values()))))
    if categories is not None:
        return labels
    fractions = [label for label in labels if isinstance(label, float)]  # whole ones are now int
    if fractions:
        raise ValueError(
            f"states holds fractions such as {fractions[0]:.4g}, which look like measurements or "
            "averages rather than labels. Round them, or make them NaN where the regime is not "
            "known. For probabilities, pass a DataFrame with a column for each regime."
        )
    if "-1" in spellings:
        raise _ambiguous_minus_one("states")
    try:
        return sorted(labels)
    except TypeError:  # numbers among text
        return sorted(labels, key=str)


def _count_labels(named: Sequence[Hashable], is_inferred: bool, selective: bool) -> int:
    """Return the number of labels of a model for which the user gave no ``k_regimes``."""
    if not named:
        raise NoLabelsError(
            "Without any label in states, the number of regimes must be given as k_regimes."
        )
    if len(named) == 1 and selective:
        return 2  # the rows left blank need a regime
    if len(named) == 1 and is_inferred:
        warn(
            f"states names only {listed(named)}, so the model has one regime. "
            'Label the others too, give k_regimes, or pass labelling="selective".',
            ValueWarning,
        )
    return len(named)


def choose_regimes(
    value_counts: Mapping[Hashable, int],
    categories: Sequence[Hashable] | None,
    k_regimes: object,
    regimes: object,
    selective: bool = False,
) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
    """Choose the labels of a new model.

    Parameters
    ----------
    value_counts : mapping
        The number of rows of ``states`` that hold each value.
    categories : sequence or None
        The labels that ``states`` declares, if it does.
    k_regimes, regimes : object
        The user's arguments, unchecked. Either may be None.
    selective : bool
        Whether the model has selective labelling.

    Returns
    -------
    labels : tuple
        All labels, in order. Those that the user did not name are "hidden1", "hidden2" and so on,
        unless the others are integers below ``k_regimes``: the labels are then 0, 1, 2, ...
    inferred : tuple
        The labels that were read from ``states``; empty if ``regimes`` was given.
    """
    n_labels = None if k_regimes is None else checks.integer(k_regimes, "k_regimes", 1, MAX_REGIMES)
    is_inferred = regimes is None
    if isinstance(regimes, Mapping):  # several values may share a label
        regimes = list(dict.fromkeys(check_names([label])[0] for label in regimes.values()))
    named = tuple(_infer_labels(value_counts, categories)) if is_inferred else check_names(regimes)
    if len(named) > MAX_REGIMES:
        raise too_many_labels(len(named), "states")
    if n_labels is None:
        n_labels = _count_labels(named, is_inferred, selective)
    if len(named) > n_labels:
        what = "states has {} distinct labels" if is_inferred else "regimes has {} names"
        raise ValueError(
            f"{what.format(len(named))} ({listed(named)}), more than k_regimes={n_labels}. Raise "
            "k_regimes, or merge some of them."
        )
    inferred = named if is_inferred else ()
    if is_inferred and all(checks.is_integer(label) and 0 <= label < n_labels for label in named):
        return tuple(range(n_labels)), inferred
    in_use = set(map(_canonical, named))
    candidates = (f"hidden{number}" for number in range(1, n_labels + 1))
    unused = [label for label in candidates if label not in in_use]
    return (*named, *unused[: n_labels - len(named)]), inferred


def label_positions(
    values: Iterable[Hashable], labels: Sequence[Hashable], argument: str, aliases: Aliases = ()
) -> dict[Hashable, int]:
    """Map each value to the position in ``labels`` of the label that it means, or to ``HIDDEN``.

    A value that is neither a label nor an alias is taken as another spelling of one, with a
    warning. If it is a spelling of none, or of several, it is refused.
    """
    known = {label: position for position, label in enumerate(labels)}
    known |= {value: known[label] for value, label in aliases}
    positions = {}
    respellings = []
    for value in values:
        if value in known or is_hidden(value):
            positions[value] = known.get(value, HIDDEN)
            continue
        matches = [name for name in known if _canonical(name) == _canonical(value)]
        if not matches and _canonical(value) == "-1":
            raise _ambiguous_minus_one(argument)
        if len({known[name] for name in matches}) != 1:
            raise ValueError(
                f"{argument} holds the unknown label {listed([value])}. The regimes are "
                f"{listed(known)}; use one of them, or None where the regime is not known."
            )
        positions[value] = known[matches[0]]
        if str(value) not in map(str, matches):  # "1" for 1 needs no warning
            respellings.append(f"{value!r} as {matches[0]!r}")
    if respellings:
        warn(
            f"{argument} spells labels in several ways, which were merged: "
            f"read {', '.join(respellings)}. To keep them apart, list them in regimes=.",
            ValueWarning,
        )
    return positions


def read_regime_mask(regime: Any, labels: Sequence[Hashable], aliases: Aliases) -> Array:
    """Read the argument ``regime``, one label or several, as a mask of shape ``(n_labels,)``."""
    values = list(regime) if pd.api.types.is_list_like(regime) else [regime]
    positions = list(label_positions(values, labels, "regime", aliases).values())
    if not positions or HIDDEN in positions:
        raise ValueError(f"regime must be among {listed(labels)}, not {regime!r}.")
    return np.isin(np.arange(len(labels)), positions)
