"""The public interface is typed, and the classes that it returns can be imported."""

import inspect
import typing
from functools import cached_property

import pytest
from dask.distributed import Client
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import phmclar_sm
import phmclar_sm.distributed

EXPORTED = {
    name: getattr(package, name)
    for package in (phmclar_sm, phmclar_sm.distributed)
    for name in package.__all__
}
CONSTRUCTED_BY_USERS = {"PHMCLAREnsemble", "PHMCLARModel", "PHMCLARProcess"}


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("phmclar_sm")


def function_behind(member):
    if isinstance(member, property):
        return member.fget
    if isinstance(member, cached_property):
        return member.func
    return inspect.unwrap(getattr(member, "__func__", member))


def public_functions():
    """The exported functions, and the public methods and properties of the exported classes."""
    for name, value in EXPORTED.items():
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value):
            for attribute in dir(value):
                is_constructor = attribute == "__init__" and name in CONSTRUCTED_BY_USERS
                if is_constructor or not attribute.startswith("_"):
                    function = function_behind(inspect.getattr_static(value, attribute))
                    if inspect.isfunction(function) and is_ours(function):
                        yield f"{name}.{attribute}", function


@pytest.fixture(scope="module")
def hints():
    """The annotations of each public function, once even if several classes inherit it."""
    names = {function: name for name, function in public_functions()}
    only_for_type_checkers = {"Axes": Axes, "Client": Client, "Figure": Figure}
    return {
        name: typing.get_type_hints(function, localns=only_for_type_checkers)
        for function, name in names.items()
    }


def is_any(hint):
    """Whether a hint is Any, alone or in a union."""
    if typing.get_origin(hint) is typing.Union or isinstance(hint, type(int | None)):
        return any(map(is_any, typing.get_args(hint)))
    return hint is typing.Any


def classes_in(hint):
    yield typing.get_origin(hint) or hint
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def test_at_most_a_tenth_of_the_parameters_are_any(hints):
    parameters = {
        f"{name}({parameter})": hint
        for name, annotations in hints.items()
        for parameter, hint in annotations.items()
        if parameter != "return"
    }
    untyped = [name for name, hint in parameters.items() if is_any(hint)]
    assert len(parameters) > 200
    assert len(untyped) <= len(parameters) / 10, untyped


def test_no_return_type_is_any(hints):
    assert [name for name, annotations in hints.items() if is_any(annotations["return"])] == []


def test_returned_classes_are_exported(hints):
    returned = {
        cls
        for annotations in hints.values()
        for cls in classes_in(annotations["return"])
        if is_ours(cls)
    }
    assert phmclar_sm.Prediction in returned
    assert [cls for cls in returned if EXPORTED.get(cls.__name__) is not cls] == []
