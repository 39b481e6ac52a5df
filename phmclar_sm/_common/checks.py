"""Checks on simple arguments, and the library's limits."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy.sparse.csgraph import connected_components

from .arrays import Array

MAX_REGIMES = 256
MAX_STATES = 4096  # of a chain that remembers earlier regimes
MAX_ORDER = 1000
MAX_SERIES = 100
MAX_PARAMETERS = 5000  # of a vector series
MAX_STEPS = 1_000_000
MAX_VALUES = 1_000_000_000  # in one simulated or forecast array
MAX_MAGNITUDE = 1e60  # the variance of a variance is a fourth power, and must not overflow


def is_integer(value: Any) -> bool:
    """Whether this is a whole-number type other than bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def count(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """A whole number within limits."""
    if not is_integer(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if most is not None and value > most:
        raise ValueError(f"{name} is {value:,}, above the limit of {most:,}.")
    return int(value)


def number(value: Any, name: str) -> float:
    """A finite real number."""
    if not isinstance(value, int | float | np.integer | np.floating) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not -1e300 < (value if isinstance(value, int) else float(value)) < 1e300:
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def fraction(value: Any, name: str) -> float:
    """A number strictly between zero and one."""
    if not 0 < number(value, name) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}.")
    return float(value)


def flag(value: Any, name: str) -> bool:
    """True or False; 0 and 1 will do."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(value: Any, name: str, *options: str) -> str:
    """One of some words."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {listed(options)}, not {value!r}.")
    return value


def listed(values: Iterable[Any], most: int = 8) -> str:
    """Some values, for a message."""
    items = [repr(v.item() if isinstance(v, np.generic) else v) for v in values]
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "")


def workers(n_jobs: Any) -> int:
    """The number of workers, by joblib's convention."""
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    return int(effective_n_jobs(n_jobs))


def generator(rng: Any) -> np.random.Generator:
    """A generator from a seed, a Generator, a RandomState or None."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None


def array_size(values: int, what: str) -> None:
    """Refuse a result too large to hold."""
    if values > MAX_VALUES:
        raise ValueError(f"{what} needs {values:,} values, above the limit of {MAX_VALUES:,}.")


def chain_size(k: int, order: int) -> None:
    """Refuse a mean form whose chain is too large."""
    if k ** (order + 1) > MAX_STATES:
        raise ValueError(
            f"The mean form with {k} regimes and order {order} has {k}^{order + 1} states, above "
            f'the limit of {MAX_STATES:,}. Use fewer, or form="intercept".'
        )


def numbers(value: Any, name: str, shape: tuple[int | None, ...]) -> Array:
    """A copy as finite floats; None in ``shape`` stands for any length."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO":
            raise TypeError
        array = raw.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a rectangular array of numbers.") from None
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape)):
        wanted = " x ".join("any" if n is None else str(n) for n in shape)
        raise ValueError(f"{name} must have shape {wanted}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def probabilities(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """A law, or a matrix whose rows are laws."""
    array = numbers(value, name, shape)
    if ((array < 0) | (array > 1 + 1e-8)).any():
        raise ValueError(f"{name} must hold probabilities, from 0 to 1.")
    totals = array.sum(axis=-1)
    wrong = np.abs(totals - 1) > 1e-8
    if wrong.any() and array.ndim == 1:
        raise ValueError(f"{name} must sum to one, not {totals:.10g}.")
    if wrong.any():
        row = int(np.argmax(wrong))
        hint = ""
        if np.allclose(array.sum(axis=0), 1):
            hint = ' Its columns do: rows are "from" here, unlike in statsmodels, so transpose it.'
        raise ValueError(
            f"The rows of {name} must sum to one, but row {row} sums to {totals[row]:.10g}.{hint}"
        )
    return array


def recurrent_regimes(possible: Array) -> Array | None:
    """Which regimes a chain ends up among, or None if that depends on where it starts."""
    if possible.all():
        return np.ones(len(possible), bool)
    classes, member_of = connected_components(possible, connection="strong")
    origins, destinations = (member_of[side] for side in np.nonzero(possible))
    closed = np.setdiff1d(np.arange(classes), origins[origins != destinations])
    return member_of == closed[0] if len(closed) == 1 else None


def format_version(version: Any, newest: int, what: str) -> None:
    """Refuse a saved format that this release cannot know."""
    if not is_integer(version) or version < 1:
        raise ValueError(f"{what} is damaged: its format version is {version!r}.")
    if version > newest:
        raise ValueError(
            f"{what} has format version {version}, newer than the {newest} that this release "
            "reads. Upgrade phmclar_sm."
        )
