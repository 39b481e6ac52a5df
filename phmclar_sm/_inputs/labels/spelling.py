"""Labels that were probably never meant to be regimes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from difflib import SequenceMatcher
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.warnings import warn

# In lower case, "none" is too often a real grade.
_PLACEHOLDER = re.compile(r"None|(?i:#?n[./]? ?a\.?|nat|null|missing|unknown|tbd|#\w+[!?]|[-.?_]+)")
_FOOTER = re.compile(r"(?i)(total|source|note)s?\b.*|.*: .*|(\S+\s+){4,}\S+")
_NUMBER = re.compile(r"-?\d+(\.0*)?")


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+|[^\w\s]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())


def _is_slip(label: str, meant: str) -> bool:
    """Whether a slip in one word tells two labels apart; numbers and initials are no slips."""
    ours, theirs = _words(label), _words(meant)
    if "".join(ours).strip(".,;") == "".join(theirs):
        return True
    differing = [pair for pair in zip(ours, theirs) if pair[0] != pair[1]]
    if len(ours) != len(theirs) or len(differing) != 1:
        return False
    word, other = differing[0]
    if not (word + other).isalpha() or len(other) < 4:
        return False
    # Another first letter is more often another word, as in "stable" and "unstable".
    least = 0.75 if word[0] == other[0] else 0.88
    return SequenceMatcher(None, word, other).ratio() >= least


def _suspicion(label: str, counts: Mapping[Any, int]) -> str | None:
    others = sorted(set(counts) - {label}, key=lambda other: (-counts[other], str(other)))
    for other in others:
        if isinstance(other, str) and 2 * counts[label] <= counts[other] and _is_slip(label, other):
            return f"a misspelling of {other!r}. Correct it"
    among_numbers = len(others) > 1 and all(_NUMBER.fullmatch(str(other)) for other in others)
    stray = _FOOTER.fullmatch(label) or (among_numbers and not _NUMBER.fullmatch(label))
    is_sign = label == "-" and "+" in counts
    if (_PLACEHOLDER.fullmatch(label) and not is_sign) or (stray and counts[label] == 1):
        return "stray text. If the regime is not known there, replace it with None"
    return None


def warn_of_suspects(counts: Mapping[Any, int]) -> None:
    """Point out misspellings and stray text among labels, given how often each occurs."""
    for label, count in counts.items():
        if isinstance(label, str) and count and (suspicion := _suspicion(label, counts)):
            warn(
                f"states holds {label!r} on {count} row(s), which makes it a regime, but it looks "
                f"like {suspicion}, or confirm it by listing the regimes in regimes=.",
                ValueWarning,
            )
