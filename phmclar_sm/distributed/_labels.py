"""Reading labels alike in all partitions.

Dask converts a column of Python objects to text, so the label ``{"a", "b"}`` arrives as the string
``"{'a', 'b'}"``, and ``True`` as ``"True"``. These functions undo that.
"""

import ast
import re
from collections import Counter
from collections.abc import Hashable
from contextlib import suppress

import pandas as pd

from .._inputs.labels.encoding import read_labels
from .._inputs.labels.regimes import is_hidden
from ._remote import RemotePartitions

OriginalLabels = dict[str, Hashable]  # by the text that Dask made of each

# The members of a set print as literals, or as numpy's scalars: np.int64(1), np.True_. An array
# separates them by blanks alone, so Python itself would read ['a' 'b'] as the one member 'ab'.
_LITERAL = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|-?\d+(?:\.\d*)?(?![\d.])|True|False|None|nan"""
_MEMBER = rf"(?:np\.\w+\((?:{_LITERAL})\)|np\.(?:True|False)_|{_LITERAL})"
_LIST = rf"\s*(?:{_MEMBER},?\s*)*"
_SET = re.compile(
    rf"\[{_LIST}\]|\{{{_LIST}\}}|\((?=.*,){_LIST}\)|frozenset\(\{{{_LIST}\}}\)|set\(\)"
)
_MEMBERS = re.compile(rf"np\.\w+\(|({_LITERAL})")  # skips the digits in a name such as np.int64


def _distinct_texts(labels: pd.DataFrame) -> set[str]:
    column = labels.iloc[:, 0]
    return set(column.dropna().unique()) if isinstance(column.dtype, pd.StringDtype) else set()


def _parse_member(text: str) -> Hashable:
    """Return the text, number or boolean that prints as ``text`` inside a set or an array."""
    return None if text == "nan" else ast.literal_eval(text)


def _parse_label(text: str) -> Hashable:
    """Return the set, number or boolean that prints as ``text``, or else the text itself."""
    with suppress(ValueError, SyntaxError):
        if _SET.fullmatch(text):
            members = (member for member in _MEMBERS.findall(text) if member)
            return frozenset(map(_parse_member, members))
        if re.fullmatch(_LITERAL, text):
            value = ast.literal_eval(text)
            if isinstance(value, int | float) and str(value) == text:
                return value
    return text


def find_original_labels(labels: RemotePartitions) -> OriginalLabels:
    """Find what each label was before Dask converted it to text.

    Sets are always restored. Numbers and booleans are restored only if no label is a word, since
    "1" among words may well have been text from the start.
    """
    texts = set().union(*labels.map(_distinct_texts))
    parsed = {text: _parse_label(text) for text in texts if not is_hidden(text)}
    if any(isinstance(value, str) for value in parsed.values()):
        return {text: value for text, value in parsed.items() if isinstance(value, frozenset)}
    return parsed


def restore_labels(labels: pd.DataFrame, originals: OriginalLabels) -> pd.DataFrame | pd.Series:
    """Replace the texts in one partition's labels by their originals."""
    if not originals:
        return labels
    codes, texts = pd.factorize(labels.iloc[:, 0])
    values = [originals.get(text, text) for text in texts]
    # A missing label has the code -1, which picks the final None.
    return pd.Series([*values, None], dtype=object).iloc[codes].set_axis(labels.index)


def _count_in_partition(
    labels: pd.DataFrame, originals: OriginalLabels
) -> tuple[Counter[Hashable], list[Hashable] | None]:
    parsed = read_labels(restore_labels(labels, originals), "states")
    return parsed.value_counts(), parsed.categories


def count_labels(
    labels: RemotePartitions, originals: OriginalLabels
) -> tuple[Counter[Hashable], list[Hashable] | None]:
    """Count each label. Also return the column's categories, if all partitions have the same."""
    counts, categories = zip(*labels.map(_count_in_partition, originals))
    all_agree = all(other == categories[0] for other in categories)
    return sum(counts, Counter()), categories[0] if all_agree else None
