"""Fitting the ensemble, and applying it to data.

1. The series are put in standard units (``rows.py``).
2. One Markov chain is estimated from the labels (``chain.py``).
3. Each member (``switching.py``, ``classifiers.py``) is fitted without each fold of the labels
   (``folds.py``), and its candidates (``members.py``) predict that fold.
4. The candidates are weighted by those predictions (``stacking.py``), once for smoothing and once
   for filtering.
5. The members are fitted to all the labels. The result is the weighted mean of the candidates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._common.arrays import Array, offsets_of
from .._common.parallel import map_on_threads
from .._inputs.dataset import Dataset
from . import scores
from .chain import LabelChain, fit_chain
from .classifiers import Classifier, Classifiers, Features
from .folds import Fold, make_folds
from .members import TASKS, Candidates, DesignMatrices, FittedMember, Member, Task, prior_weights
from .rows import RobustUnits, Rows, thin_labelled_rows
from .stacking import stack
from .switching import switching_members

_MIN_WEIGHT = 1e-3  # a candidate with less is not worth its pass through the data


@dataclass(frozen=True, eq=False)
class Combination:
    """The members of one task, and how they are weighted.

    Attributes
    ----------
    members : tuple of Member
    weights : tuple of ndarray
        For each member, the weights of its candidates. Together they sum to one.
    scores : DataFrame
        The scores on held-out labels.
    """

    members: tuple[Member, ...]
    weights: tuple[Array, ...]
    scores: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Training:
    """The data of a fit. The units, the chain and the members' parameters follow from them."""

    dataset: Dataset
    _fitted: dict[Member, FittedMember] = field(default_factory=dict)

    @cached_property
    def units(self) -> RobustUnits:
        """The standard units."""
        return RobustUnits.of(self.dataset.values)

    @cached_property
    def rows(self) -> Rows:
        """The rows in those units."""
        return Rows.of(self.dataset, self.units)

    @cached_property
    def chain(self) -> LabelChain:
        """The Markov chain."""
        return fit_chain(self.rows)

    def fitted(self, member: Member, design: Array | None = None) -> FittedMember:
        """Return a member fitted to all the labels. That is done once, on first use."""
        if member not in self._fitted:
            labelled = thin_labelled_rows(self.rows, self.rows.labelled)
            design = DesignMatrices(self.rows).of(member) if design is None else design
            self._fitted[member] = member.fit(self.rows, design, labelled)
        return self._fitted[member]


@dataclass(frozen=True, eq=False)
class FittedEnsemble:
    """Everything that a fit has learnt."""

    training: Training
    combinations: dict[Task, Combination]

    def probabilities(
        self, dataset: Dataset, task: Task, on_member: Callable[[], object] = lambda: None
    ) -> Array:
        """Return the probability of each label on each row of a dataset."""
        training = self.training
        rows = Rows.of(dataset, training.units)
        designs = DesignMatrices(rows)
        combination = self.combinations[task]

        def weighted_sum(position: int) -> Array:
            member = combination.members[position]
            weights = combination.weights[position]
            total = np.zeros((len(rows), rows.n_labels))
            if weights.any():
                fitted = training.fitted(member)
                candidates = Candidates(fitted, designs.of(member), rows, training.chain, task)
                for candidate in np.flatnonzero(weights).tolist():
                    total += weights[candidate] * candidates.probabilities(candidate)
            on_member()
            return total

        total = np.sum(map_on_threads(weighted_sum, range(len(combination.members))), axis=0)
        return total / total.sum(axis=1, keepdims=True)  # so that a labelled row has exactly one

    def with_classifiers(self, classifiers: Classifiers) -> FittedEnsemble:
        """Return a copy whose classifiers are replaced by those of the same names."""

        def replaced(member: Member) -> Member:
            if isinstance(member, Classifier):
                return replace(member, estimator=classifiers[member.name])
            return member

        combinations = {
            task: replace(combination, members=tuple(map(replaced, combination.members)))
            for task, combination in self.combinations.items()
        }
        return FittedEnsemble(self.training, combinations)


def choose_members(
    training: Training, classifiers: Classifiers, seed: int
) -> dict[Task, list[Member]]:
    """List the members of each task. The two share their switching members."""
    rows = training.rows
    switching = switching_members(rows, thin_labelled_rows(rows, rows.labelled))
    members: dict[Task, list[Member]] = {}
    for task in TASKS:
        features = Features.suited_to(rows, is_causal=task == "filtering")
        members[task] = list(switching)
        for name, estimator in classifiers.items():
            members[task].append(Classifier(name, estimator, features, seed))
    return members


def _cross_validate(
    training: Training, folds: Sequence[Fold], member: Member, design: Array, tasks: Sequence[Task]
) -> dict[Task, Array]:
    """Predict each fold from the others, in shape (n_candidates, n_labelled, n_labels)."""
    rows = training.rows
    by_fold: dict[Task, list[Array]] = {task: [] for task in tasks}
    for fold in folds:
        fitted = member.fit(rows, design, thin_labelled_rows(rows, fold.training))
        stretches = fold.rows_of(rows)
        for task in tasks:
            candidates = Candidates(fitted, design[fold.stretches], stretches, training.chain, task)
            n_candidates = len(prior_weights(member, task))
            held_out = [candidates.probabilities(c)[fold.positions] for c in range(n_candidates)]
            by_fold[task].append(np.array(held_out, np.float32))
    return {task: np.concatenate(by_fold[task], axis=1) for task in tasks}


def _combine(
    task: Task,
    rows: Rows,
    folds: Sequence[Fold],
    members: Sequence[Member],
    held_out: Sequence[Array],
) -> Combination:
    """Weigh the members by their ``held_out`` probabilities, and score them and their mixture."""
    labels = rows.labels[np.concatenate([fold.held_out for fold in folds])]
    fold_numbers = np.repeat(range(len(folds)), [len(fold.held_out) for fold in folds])
    probabilities = np.concatenate(held_out)
    likelihoods = probabilities[:, np.arange(len(labels)), labels]
    prior = np.concatenate([prior_weights(member, task) for member in members])
    prior /= prior.sum()
    bounds = offsets_of([len(candidates) for candidates in held_out])

    # A fold is scored under weights from the other folds, which have not been fitted to it.
    own_candidates = {scores.ENSEMBLE: slice(None)}
    own_candidates |= {m.name: slice(a, b) for m, a, b in zip(members, bounds, bounds[1:])}
    mixtures = {name: np.empty((len(labels), rows.n_labels)) for name in own_candidates}
    for number, fold in enumerate(folds):
        in_fold = fold_numbers == number
        weights = stack(likelihoods[:, ~in_fold], rows.count_runs(fold.training), prior)
        for name, own in own_candidates.items():
            mixtures[name][in_fold] = np.average(probabilities[own, in_fold], 0, weights[own])
    table = scores.score_table(mixtures | scores.baselines(rows, folds), labels)

    weights = stack(likelihoods, rows.count_runs(rows.labelled), prior)
    weights[weights < _MIN_WEIGHT] = 0
    by_member = np.split(weights / weights.sum(), bounds[1:-1])
    return Combination(tuple(members), tuple(by_member), table)


def fit_ensemble(
    training: Training, members: dict[Task, list[Member]], on_member: Callable[[], object]
) -> FittedEnsemble:
    """Cross-validate and weigh the members. ``on_member`` is called as each is done for a task."""
    folds = make_folds(training.rows)
    designs = DesignMatrices(training.rows)

    def cross_validate(member: Member) -> dict[Task, Array]:
        tasks = [task for task in TASKS if member in members[task]]
        design = designs.of(member)
        held_out = _cross_validate(training, folds, member, design, tasks)
        training.fitted(member, design)  # now, while its design is at hand
        for _ in tasks:
            on_member()
        return held_out

    distinct = list(dict.fromkeys(member for task in TASKS for member in members[task]))
    held_out = dict(zip(distinct, map_on_threads(cross_validate, distinct)))
    combinations = {}
    for task in TASKS:
        of_task = [held_out[member][task] for member in members[task]]
        combinations[task] = _combine(task, training.rows, folds, members[task], of_task)
    return FittedEnsemble(training, combinations)
