"""Checks on simple arguments, and the library's limits.

A checker takes the user's ``value`` and the argument's ``name``. It returns the value in a
standard type, or raises an error that names the argument.
"""

from collections.abc import Iterable
from itertools import islice
from numbers import Integral
from typing import Any, TypeGuard, TypeVar

import numpy as np
from joblib import effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend
from scipy.sparse.csgraph import connected_components

from .arrays import Array

MAX_REGIMES = 256
MAX_STATES = 4096  # of a chain that remembers earlier regimes
MAX_ORDER = 1000
MAX_SERIES = 100
MAX_PARAMETERS = 5000  # of a model of several series, or for the regressors of one series
MAX_DRIVERS = 1000
MAX_STEPS = 1_000_000  # of a forecast or a simulation
MAX_VALUES = 1_000_000_000  # in one simulated or forecast array
MAX_MAGNITUDE = 1e60  # the variance of a variance is a fourth power, and must not overflow

_MAX_FINITE = 1e300  # a Python integer much above this cannot become a float
_PROBABILITY_TOLERANCE = 1e-8  # the rounding error allowed in a user's probabilities
_MAX_LISTED = 8  # values quoted in one message

_Option = TypeVar("_Option", bound=str)


def is_integer(value: object) -> TypeGuard[int]:
    """Return whether a value is a Python or numpy integer, and not a bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def integer(value: object, name: str, least: int = 0, most: int | None = None) -> int:
    """Check that a value is an integer from ``least`` to ``most``, both included."""
    if not is_integer(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if most is not None and value > most:
        raise ValueError(f"{name} is {value:,}, above the limit of {most:,}.")
    return int(value)


def number(value: object, name: str) -> float:
    """Check that a value is a finite real number."""
    if not isinstance(value, int | float | np.integer | np.floating) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    magnitude = abs(value if isinstance(value, int) else float(value))
    if not magnitude < _MAX_FINITE:  # NaN fails this too
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def fraction(value: object, name: str) -> float:
    """Check that a value is a number strictly between zero and one."""
    checked = number(value, name)
    if not 0 < checked < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value}.")
    return checked


def flag(value: object, name: str) -> bool:
    """Check that a value is True, False, 1 or 0."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(value: object, name: str, *options: _Option) -> _Option:
    """Check that a value is one of the strings in ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {listed(options)}, not {value!r}.")
    return options[options.index(value)]


def listed(values: Iterable[object], most: int = _MAX_LISTED) -> str:
    """Format the first ``most`` values as a list with commas, for a message."""
    first = islice(values, most + 1)
    texts = [repr(value.item() if isinstance(value, np.generic) else value) for value in first]
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])


def _check_n_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not is_integer(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")


def worker_count(n_jobs: object) -> int:
    """Return the number of workers that ``n_jobs`` asks for, by joblib's convention."""
    _check_n_jobs(n_jobs)
    return int(effective_n_jobs(n_jobs))


def read_n_jobs(n_jobs: object) -> int:
    """Return the number of threads that ``n_jobs`` asks for, whatever joblib's back end allows."""
    _check_n_jobs(n_jobs)
    _, configured_n_jobs = get_active_backend()
    with parallel_config(backend="threading"):
        return int(effective_n_jobs(n_jobs or configured_n_jobs or 1))


def random_generator(rng: Any) -> np.random.Generator:
    """Return a random generator for a RandomState, or for anything that numpy takes as a seed."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)  # about the 128 bits that seed a Generator
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a seed of 0 or more, or a Generator, not {rng!r}.") from None


def limit_array_size(n_values: int, what: str) -> None:
    """Refuse a result that is too large to hold; ``what`` names it in the message."""
    if n_values > MAX_VALUES:
        raise ValueError(f"{what} needs {n_values:,} values, above the limit of {MAX_VALUES:,}.")


def limit_n_states(n_regimes: int, order: int) -> None:
    """Refuse a mean form with too many states; each is a regime and the ``order`` before it."""
    if n_regimes ** (order + 1) > MAX_STATES:
        raise ValueError(
            f"The mean form with {n_regimes} regimes and order {order} has {n_regimes}^{order + 1} "
            f'states, above the limit of {MAX_STATES:,}. Use fewer, or form="intercept".'
        )


def float_array(value: object, name: str, shape: tuple[int | None, ...]) -> Array:
    """Check that a value is an array of finite numbers, and return a copy as floats.

    None in ``shape`` allows any length along that axis.
    """
    try:
        unconverted = np.asarray(value)
        if unconverted.dtype.kind not in "biufO":  # numpy would also convert text and dates
            raise TypeError
        array = unconverted.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a rectangular array of numbers.") from None
    lengths_agree = all(expected in (None, actual) for expected, actual in zip(shape, array.shape))
    if array.ndim != len(shape) or not lengths_agree:
        shape_text = " x ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} must have shape {shape_text}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def probabilities(value: object, name: str, shape: tuple[int, ...]) -> Array:
    """Check that a value is a probability distribution, or a matrix with one in each row."""
    array = float_array(value, name, shape)
    if ((array < 0) | (array > 1 + _PROBABILITY_TOLERANCE)).any():
        raise ValueError(f"{name} must hold probabilities, from 0 to 1.")
    totals = array.sum(axis=-1)
    is_wrong = np.abs(totals - 1) > _PROBABILITY_TOLERANCE
    if not is_wrong.any():
        return array
    if array.ndim == 1:
        raise ValueError(f"{name} must sum to one, not {totals:.10g}.")
    row = int(np.argmax(is_wrong))
    message = f"The rows of {name} must sum to one, but row {row} sums to {totals[row]:.10g}."
    if np.allclose(array.sum(axis=0), 1):
        message += ' Its columns do: rows are "from" here, unlike in statsmodels, so transpose it.'
    raise ValueError(message)


def recurrent_regimes(possible: Array) -> Array | None:
    """Find the regimes that a Markov chain keeps returning to, wherever it starts.

    These form its closed communicating class. The stationary distribution is unique if and only
    if there is exactly one such class.

    Parameters
    ----------
    possible : ndarray of bool, shape (n_regimes, n_regimes)
        Whether the chain can move from regime i to regime j.

    Returns
    -------
    ndarray of bool, shape (n_regimes,), or None
        Whether each regime is recurrent. None if there are several closed classes.
    """
    if possible.all():
        return np.ones(len(possible), bool)
    n_classes, class_of = connected_components(possible, connection="strong")
    from_class, to_class = class_of[np.argwhere(possible).T]
    closed = np.setdiff1d(np.arange(n_classes), from_class[from_class != to_class])
    return class_of == closed[0] if len(closed) == 1 else None


def format_version(version: object, newest: int, what: str) -> None:
    """Refuse a saved file whose format version is invalid, or newer than ``newest``."""
    if not is_integer(version) or version < 1:
        raise ValueError(f"{what} is damaged: its format version is {version!r}.")
    if version > newest:
        raise ValueError(
            f"{what} has format version {version}, newer than the {newest} that this release "
            "reads. Upgrade phmclar_sm."
        )
