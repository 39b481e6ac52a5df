"""The ensemble and its results as plain data."""

from dataclasses import asdict

from .._ensemble.classifiers import Classifier, Features
from .._ensemble.fitting import Combination, FittedEnsemble, Training
from .._ensemble.members import TASKS, Member
from .._ensemble.model import PHMCLAREnsemble
from .._ensemble.results import PHMCLAREnsembleResults
from .._ensemble.switching import Switching
from .._inputs.serialisation import plain
from . import data
from .data import State


def dump_ensemble(ensemble: PHMCLAREnsemble) -> State:
    """An ensemble before its fit. Classifiers that the user gave stay as they are."""
    return {"dataset": data.dump_dataset(ensemble._dataset), "classifiers": ensemble._classifiers}


def load_ensemble(state: State, cls: type[PHMCLAREnsemble] = PHMCLAREnsemble) -> PHMCLAREnsemble:
    """The inverse of ``dump_ensemble``."""
    return cls._from_dataset(data.load_dataset(state["dataset"]), state["classifiers"])


def _dump_member(member: Member) -> State:
    if isinstance(member, Classifier):
        return {"classifier": member.name, "features": asdict(member.features), "seed": member.seed}
    return asdict(member)


def _load_member(state: State) -> Member:
    if "classifier" in state:
        return Classifier(state["classifier"], None, Features(**state["features"]), state["seed"])
    return Switching(**state)


def _dump_combination(combination: Combination) -> State:
    return {
        "members": list(map(_dump_member, combination.members)),
        "weights": list(map(plain.dump_array, combination.weights)),
        "scores": data.dump_frame(combination.scores),
    }


def _load_combination(state: State) -> Combination:
    return Combination(
        tuple(map(_load_member, state["members"])),
        tuple(map(plain.load_array, state["weights"])),
        data.load_frame(state["scores"]),
    )


def dump_results(results: PHMCLAREnsembleResults) -> State:
    """Results, with only the names of their classifiers."""
    fitted = results._fitted
    training = fitted.training
    is_same = training.dataset is results._dataset
    return {
        "dataset": data.dump_dataset(results._dataset),
        "training": None if is_same else data.dump_dataset(training.dataset),
        "classifiers": dict.fromkeys(results.model._classifiers),
        "combinations": {task: _dump_combination(fitted.combinations[task]) for task in TASKS},
        "probabilities": {task: plain.dump_array(results._probabilities(task)) for task in TASKS},
    }


def load_results(state: State) -> PHMCLAREnsembleResults:
    """The inverse of ``dump_results``."""
    model = load_ensemble(state)
    dataset = model._dataset if state["training"] is None else data.load_dataset(state["training"])
    combinations = {task: _load_combination(state["combinations"][task]) for task in TASKS}
    fitted = FittedEnsemble(Training(dataset), combinations)
    probabilities = {task: plain.load_array(state["probabilities"][task]) for task in TASKS}
    return PHMCLAREnsembleResults(model, fitted, probabilities)
