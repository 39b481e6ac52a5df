"""Agreeing on the regimes, whatever Dask has made of the labels in each partition."""

import ast
from collections import Counter
from contextlib import suppress
from typing import Any

import pandas as pd

from .._inputs.labels.encoding import read_labels
from .._inputs.labels.regimes import is_hidden
from ._source import Remote


def _distinct_texts(part: pd.DataFrame) -> set[str]:
    column = part.iloc[:, 0]
    return set(column.dropna().unique()) if isinstance(column.dtype, pd.StringDtype) else set()


def _literal(text: str) -> Any:
    with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        value = ast.literal_eval(text.removeprefix("frozenset"))
        if isinstance(value, set | list | tuple):
            return frozenset(value)
        if isinstance(value, int | float) and str(value) == text:
            return value
    return text


def original_labels(states: Remote) -> dict[str, Any]:
    """What the labels were before Dask turned a column of objects into text.

    Sets come back always; booleans and numbers if no label is a word.
    """
    texts = set().union(*states.map(_distinct_texts))
    found = {text: _literal(text) for text in texts if not is_hidden(text)}
    if any(isinstance(value, str) for value in found.values()):
        found = {text: value for text, value in found.items() if isinstance(value, frozenset)}
    return found


def restored(states: pd.DataFrame, originals: dict[str, Any]) -> Any:
    """A partition's labels, given ``original_labels``."""
    if not originals:
        return states
    codes, texts = pd.factorize(states.iloc[:, 0])
    values = pd.Series([*(originals.get(text, text) for text in texts), None], dtype=object)
    return values.iloc[codes].set_axis(states.index)


def _count(part: pd.DataFrame, originals: dict[str, Any]) -> tuple[Counter[Any], list[Any] | None]:
    labels = read_labels(restored(part, originals), "states")
    return labels.seen(), labels.declared


def count_labels(
    states: Remote, originals: dict[str, Any]
) -> tuple[Counter[Any], list[Any] | None]:
    """How often each regime is named, and the categories if all partitions declare the same."""
    counts, categories = zip(*states.map(_count, originals))
    agreed = all(each == categories[0] for each in categories)
    return sum(counts, Counter()), categories[0] if agreed else None
