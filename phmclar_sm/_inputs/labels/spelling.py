"""Warn of labels that are probably misspellings, or stray text from a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from difflib import SequenceMatcher

from statsmodels.tools.sm_exceptions import ValueWarning

from ..._common.warnings import warn

# Text for "not known", such as N/A or #REF!. In lower case, "none" is often a real label.
_PLACEHOLDER = re.compile(r"None|(?i:#?n[./]? ?a\.?|nat|null|missing|unknown|tbd|#\w+[!?]|[-.?_]+)")
# Text under a table: "Total", "Source ...", anything with a colon, or five words or more.
_FOOTER = re.compile(r"(?i)(total|source|note)s?\b.*|.*: .*|(\S+\s+){4,}\S+")
_WHOLE_NUMBER = re.compile(r"-?\d+(\.0*)?")
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
_TOKEN = re.compile(r"[^\W\d_]+|\d+|[^\w\s]")  # a word, a number or a punctuation mark

_MIN_WORD_LENGTH = 4  # shorter words that differ by a letter are usually different words
_MIN_SIMILARITY = 0.75  # difflib's ratio for one wrong letter in four
_MIN_SIMILARITY_OTHER_INITIAL = 0.88  # above the ratio of "stable" and "unstable"


def _tokens(label: str) -> list[str]:
    return _TOKEN.findall(_CAMEL_CASE_BREAK.sub(" ", label).lower())


def _is_misspelling(label: str, intended: str) -> bool:
    """Return whether two labels differ only in spacing, or by a typing error in one word.

    Labels that differ in a number or an initial, such as "phase 1" and "phase 2", do not count.
    """
    tokens = _tokens(label)
    intended_tokens = _tokens(intended)
    if "".join(tokens).strip(".,;") == "".join(intended_tokens):
        return True
    differences = [pair for pair in zip(tokens, intended_tokens) if pair[0] != pair[1]]
    if len(tokens) != len(intended_tokens) or len(differences) != 1:
        return False
    word, intended_word = differences[0]
    if not (word + intended_word).isalpha() or len(intended_word) < _MIN_WORD_LENGTH:
        return False
    threshold = _MIN_SIMILARITY if word[0] == intended_word[0] else _MIN_SIMILARITY_OTHER_INITIAL
    return SequenceMatcher(None, word, intended_word).ratio() >= threshold


def _diagnosis(label: str, counts: Mapping[Hashable, int]) -> str | None:
    """Return what a label looks like and what to do about it, or None if it looks intended."""
    others = sorted(set(counts) - {label}, key=lambda other: (-counts[other], str(other)))
    for other in others:
        is_much_commoner = counts[other] >= 2 * counts[label]
        if isinstance(other, str) and is_much_commoner and _is_misspelling(label, other):
            return f"a misspelling of {other!r}. Correct it"
    is_minus_sign = label == "-" and "+" in counts
    is_placeholder = _PLACEHOLDER.fullmatch(label) and not is_minus_sign
    among_numbers = len(others) > 1 and all(_WHOLE_NUMBER.fullmatch(str(other)) for other in others)
    is_stray = _FOOTER.fullmatch(label) or (among_numbers and not _WHOLE_NUMBER.fullmatch(label))
    if is_placeholder or (is_stray and counts[label] == 1):
        return "stray text. If the regime is not known there, replace it with None"
    return None


def warn_of_suspect_labels(counts: Mapping[Hashable, int]) -> None:
    """Warn of misspellings and stray text, given the number of rows that have each label."""
    for label, n_rows in counts.items():
        diagnosis = _diagnosis(label, counts) if isinstance(label, str) and n_rows else None
        if diagnosis:
            warn(
                f"states holds {label!r} on {n_rows} row(s), which makes it a regime, but it looks "
                f"like {diagnosis}, or confirm it by listing the regimes in regimes=.",
                ValueWarning,
            )
