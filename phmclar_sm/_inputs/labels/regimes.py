"""The names of the regimes, and which regime a label means."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.arrays import Array
from ..._common.checks import MAX_REGIMES, count, is_integer, listed
from ..._common.warnings import warn
from .spelling import warn_of_suspects

Aliases = tuple[tuple[Hashable, Hashable], ...]  # a value in the labels, and its regime

_HIDDEN_TEXT = "", "nan", "NaN", "<NA>"  # the last three are what astype(str) leaves


def plain(label: Any) -> Any:
    """A label as a Python value; booleans and whole floats become integers."""
    if isinstance(label, np.generic):
        label = label.item()
    if isinstance(label, bool) or (isinstance(label, float) and label.is_integer()):
        return int(label)
    return label


def _visible(text: str) -> str:
    """Text as it looks: one Unicode form, with no control characters or surrounding blanks."""
    letters = unicodedata.normalize("NFKC", text)
    return "".join(c for c in letters if unicodedata.category(c) not in ("Cc", "Cf")).strip()


def is_hidden(label: Any) -> bool:
    """Whether a label says nothing."""
    return _visible(label) in _HIDDEN_TEXT if isinstance(label, str) else bool(pd.isna(label))


def _key(label: Any) -> str:
    return _visible(str(plain(label))).casefold()


def check_names(regimes: Any, argument: str = "regimes") -> tuple[Hashable, ...]:
    """Names given by the user."""
    if isinstance(regimes, str | set | frozenset | dict) or not isinstance(regimes, Iterable):
        raise TypeError(f"regimes must be a list of names, in order, not {regimes!r}.")
    if isinstance(regimes, Sequence):
        count(len(regimes), "The number of regimes", 1, MAX_REGIMES)
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in regimes)
    count(len(names), "The number of regimes", 1, MAX_REGIMES)
    for name in names:
        if not pd.api.types.is_scalar(name) or pd.isna(name) or not str(name).strip():
            raise ValueError(
                f"{argument} holds {name!r}; a name must be a single, non-empty value."
            )
    if len(set(names)) < len(names) or len(set(map(str, names))) < len(names):
        raise ValueError(f"{argument} repeats a name: {listed(names)}.")
    return names


def read_aliases(regimes: Any) -> Aliases:
    """The values that a dict of regimes gives other names to."""
    if not isinstance(regimes, Mapping):
        return ()
    pairs = zip(check_names(list(regimes)), regimes.values())
    aliases = tuple((plain(value), name) for value, name in pairs if value != name)
    for value, name in aliases:
        if value in regimes.values():
            raise ValueError(
                f"regimes makes {value!r} both a name and a label for {name!r}, so it could mean "
                "either regime. Choose names that differ from the labels."
            )
    return aliases


def too_many(distinct: int, name: str) -> ValueError:
    """The error for a column that cannot be labels."""
    return ValueError(
        f"{name} has {distinct:,} distinct values, and looks like measurements rather than labels; "
        f"the limit is {MAX_REGIMES} regimes. For probabilities, pass a DataFrame with a column "
        "for each regime."
    )


def _categories(seen: Mapping[Any, int], declared: Sequence[Any] | None) -> list[Any]:
    """One name for each label, under its commonest spelling."""
    spellings: dict[str, Counter[Any]] = {}
    for label in seen if declared is None else declared:
        if not is_hidden(label):
            tidy = label.strip() if isinstance(label, str) else plain(label)
            spellings.setdefault(_key(label), Counter())[tidy] += seen.get(label, 0)
    names = [min(c, key=lambda n: (-c[n], str(n), isinstance(n, str))) for c in spellings.values()]
    if len(names) <= MAX_REGIMES:
        warn_of_suspects({name: c.total() for name, c in zip(names, spellings.values())})
    if declared is not None:
        return names
    if any(isinstance(name, float) for name in names):
        raise too_many(len(names), "states")
    if "-1" in spellings:
        raise _minus_one("states")
    try:
        return sorted(names)
    except TypeError:
        return sorted(names, key=str)


def _minus_one(name: str) -> ValueError:
    return ValueError(
        f"{name} holds -1. If that marks hidden rows, replace it with NaN or None. If it is a "
        "regime, list it in regimes= or declare it as a category."
    )


def choose_regimes(
    seen: Mapping[Any, int],
    declared: Sequence[Any] | None,
    k_regimes: Any,
    regimes: Any,
    selective: bool = False,
) -> tuple[tuple[Hashable, ...], tuple[Hashable, ...]]:
    """The regimes in order, given how often each label occurs; and those named by labels alone."""
    k = None if k_regimes is None else count(k_regimes, "k_regimes", 1, MAX_REGIMES)
    if isinstance(regimes, Mapping):  # several values may share a name
        regimes = list(dict.fromkeys(check_names([name])[0] for name in regimes.values()))
    names = _categories(seen, declared) if regimes is None else list(check_names(regimes))
    if len(names) > MAX_REGIMES:
        raise too_many(len(names), "states")
    inferred = tuple(names) if regimes is None else ()
    if k is None and len(names) == 1 and selective:
        k = 2  # the blanks need a regime
    if k is None and len(inferred) == 1:
        warn(
            f"states names only {listed(names)}, so the model has one regime. "
            'Label the others too, give k_regimes, or pass labelling="selective".',
            ValueWarning,
        )
    k = k or len(names)
    if not k:
        raise ValueError(
            "Without any label in states, the number of regimes must be given as k_regimes."
        )
    if len(names) > k:
        what = "states has {} distinct labels" if regimes is None else "regimes has {} names"
        raise ValueError(
            f"{what.format(len(names))} ({listed(names)}), more than k_regimes={k}. Raise "
            "k_regimes, or merge some of them."
        )
    if regimes is None and all(is_integer(name) and name in range(k) for name in names):
        return tuple(range(k)), inferred
    taken = set(map(_key, names))
    spare = [name for i in range(1, 2 * k) if (name := f"hidden{i}") not in taken]
    return (*names, *spare[: k - len(names)]), inferred


def find_regimes(
    labels: Iterable[Any], regimes: Sequence[Hashable], name: str, aliases: Aliases = ()
) -> dict[Any, int]:
    """The regime of each label, forgiving case and what cannot be seen; -1 if hidden."""
    exact = {regime: i for i, regime in enumerate(regimes)}
    exact |= {value: exact[regime] for value, regime in aliases}
    found, respelled = {}, []
    for label in labels:
        if label in exact:
            found[label] = exact[label]
            continue
        if is_hidden(label):
            found[label] = -1
            continue
        near = [known for known in exact if _key(known) == _key(label)]
        if not near and _key(label) == "-1":
            raise _minus_one(name)
        if len({exact[known] for known in near}) != 1:
            raise ValueError(
                f"{name} holds the unknown label {listed([label])}. The regimes are "
                f"{listed(exact)}; use one of them, or None where the regime is not known."
            )
        found[label] = exact[near[0]]
        if str(label) not in map(str, near):
            respelled.append(f"{label!r} as {near[0]!r}")
    if respelled:
        warn(
            f"{name} spells labels in several ways, which were merged: "
            f"read {', '.join(respelled)}. To keep them apart, list them in regimes=.",
            ValueWarning,
        )
    return found


def read_regimes(value: Any, regimes: Sequence[Hashable], aliases: Aliases) -> Array:
    """Which regimes one name, or a set of names, means."""
    members = list(value) if pd.api.types.is_list_like(value) else [value]
    found = list(find_regimes(members, regimes, "regime", aliases).values())
    if not found or -1 in found:
        raise ValueError(f"regime must be among {listed(regimes)}, not {value!r}.")
    return np.isin(np.arange(len(regimes)), found)
