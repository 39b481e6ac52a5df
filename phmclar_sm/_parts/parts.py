"""A model as the product of its parts."""

from collections.abc import Callable, Collection, Iterator
from functools import cached_property

import numpy as np

from .._common.arrays import Array
from .._kernels.states import marginalise_history
from .._samples.sample import Sample
from .base import Part
from .emissions.regression import Regression
from .labels.label_error import Labels
from .labels.labelling import Labelling
from .records import Params, SufficientStats
from .state_map import StateMap
from .transitions.base import Transitions
from .transitions.initial import InitialDistribution

_BLOCK_VALUES = 1 << 17  # at a time, so that temporaries stay in the processor's cache
_MIN_BLOCK_ROWS = 1024  # for each series, as the fixed cost of a block grows with their number


class Parts:
    """The factors of the likelihood, which sums over all paths s of the regimes.

    ::

        L = sum_s  pi(s_1)  prod_t A_t(s_{t-1}, s_t)  f_t(s_t)    w_t(s_t)
                   initial         transitions        emissions   labels and labelling

    Iterating gives the parts in the order of their parameters. Most methods call the method of
    the same name on each; see ``Part``.

    Attributes
    ----------
    state_map : StateMap
        The regime and the label of each state.
    n_regimes, n_states, memory : int
        As in ``state_map``.
    fused : bool
        Whether the fused kernel can do the whole E-step.
    fields : dict of Field
    params : Params
        A record of zeros with those fields.
    is_positive : ndarray of bool
        Which entries of ``params.values`` cannot be negative.
    """

    def __init__(
        self,
        transitions: Transitions,
        emissions: Regression,
        labels: Labels,
        initial: InitialDistribution,
        labelling: Labelling,
    ) -> None:
        self.transitions = transitions
        self.emissions = emissions
        self.labels = labels
        self.initial = initial
        self.labelling = labelling
        self._all = transitions, emissions, emissions.errors, labels, initial, labelling

        self.memory = max(part.memory for part in self)
        self.state_map = StateMap(labels.state_map.labels, self.memory)
        self.n_regimes = self.state_map.n_regimes
        self.n_states = self.state_map.n_states
        self.fused = all(part.fused for part in self)

        self.fields = {name: field for part in self for name, field in part.fields.items()}
        self.params = Params.from_shapes(
            {name: f.positions.shape for name, f in self.fields.items()}
        )
        is_positive = {name: field.is_positive for name, field in self.fields.items()}
        flattened = self.params.zeros().set_fields(is_positive).values
        self.is_positive = flattened > 0

    def __iter__(self) -> Iterator[Part]:
        return iter(self._all)

    @cached_property
    def stats(self) -> SufficientStats:
        """A record of zeros with the parts' statistics. It is made late, since it may be large."""
        shapes = {name: shape for part in self for name, shape in part.stat_shapes.items()}
        return SufficientStats.from_shapes({"llf": ()} | shapes)

    def for_score(self) -> "Parts":
        """Return the parts with an E-step that may skip what only the M-step needs."""
        emissions = self.emissions.for_score()
        return Parts(self.transitions, emissions, self.labels, self.initial, self.labelling)

    # The E-step

    def blocks(self, sample: Sample, n_members: int) -> list[slice]:
        """Cut a sample's rows into the runs that ``log_evidence`` should take at a time."""
        row_size = n_members * self.n_states * self.emissions.n_series
        length = max(_BLOCK_VALUES // row_size, _MIN_BLOCK_ROWS * self.emissions.n_series)
        return [slice(start, start + length) for start in range(0, sample.n_rows, length)]

    def log_evidence(
        self, sample: Sample, rows: slice | Array, params: Params, labels_only: bool = False
    ) -> Array:
        """Return ``log f_t + log w_t``, or only the second, shape (n_members, n_states, n_rows)."""
        total = None
        for part in self:
            if labels_only and part is self.emissions:
                continue
            term = part.log_evidence(sample, rows, params)
            if term is None:
                continue
            if part.memory < self.memory:  # the older regimes do not matter to this part
                term = np.tile(term, (self.n_states // term.shape[1], 1))
            total = term if total is None else np.add(total, term, out=total)
        if total is None:
            return np.zeros((len(params), self.n_states, len(sample.label_codes[rows])))
        return total

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        """Add some rows to ``stats``, giving each part the probabilities of its own states."""
        by_memory = {self.memory: smoothed}
        for part in self:
            if part.memory not in by_memory:
                n_states = self.n_regimes ** (part.memory + 1)
                by_memory[part.memory] = marginalise_history(smoothed, n_states, axis=1)
            part.accumulate(sample, rows, params, by_memory[part.memory], stats)

    # The M-step

    def default_params(self, *batch_shape: int) -> Params:
        """Return parameters that treat all regimes alike."""
        params = self.params.zeros(*batch_shape)
        for part in self:
            part.set_defaults(params)
        self.impose_fixed(params)
        return params

    def m_step(
        self, params: Params, stats: SufficientStats, frozen_parts: Collection[Part] = ()
    ) -> Params:
        """Return the next EM iterate; equation (7) of Dama and Sinoquet.

        The expected complete-data log-likelihood is a sum over the parts, so each maximises its own
        term. Those in ``frozen_parts`` keep their values.
        """
        updated = params.copy()
        for part in self:
            if part not in frozen_parts:
                part.m_step(params, stats, updated)
        return self.enforce_bounds(updated)

    def enforce_bounds(self, params: Params) -> Params:
        """Make the parameters valid, in place, and return them."""
        for part in self:
            part.enforce_bounds(params)
        self.impose_fixed(params)
        return params

    def impose_fixed(self, params: Params) -> Callable[[Params], None]:
        """Set any fixed parameters, and return that step's chain rule; see ``FixedParts``."""
        return lambda _: None

    def gradient(self, params: Params, stats: SufficientStats) -> Params:
        """Return the derivative of the log-likelihood in every entry of the fields."""
        gradient = params.zeros(len(params))
        for part in self:
            part.gradient(params, stats, gradient)
        if params.ignore_labels.any():
            for name in *self.labels.fields, *self.labelling.fields:
                getattr(gradient, name)[params.ignore_labels > 0] = 0
        return gradient

    # Label switching

    def exchangeable_regimes(self) -> Array:
        """Return, by [i, j], whether the model's restrictions treat regimes i and j alike."""
        exchangeable = self.transitions.exchangeable_regimes() & self.initial.exchangeable_regimes()
        has_label_fields = any(field.by_label for field in self.fields.values())
        if has_label_fields and self.state_map.n_labels < self.n_regimes:
            # Those fields cannot follow one regime to another label and stay with the rest.
            exchangeable &= np.equal.outer(self.state_map.labels, self.state_map.labels)
        return exchangeable

    def permuted(self, params: Params, order: Array) -> Params:
        """Renumber a batch's regimes: regime ``i`` of member ``b`` is its old ``order[b, i]``."""
        permuted = params.copy()
        member = np.arange(len(params))[:, None]
        label_order = self.state_map.label[order[:, self.state_map.first_regimes]]
        for name, field in self.fields.items():
            old = getattr(params, name)
            if field.by_label:
                setattr(permuted, name, old[member, label_order])
            elif field.regime_axes == 1:
                setattr(permuted, name, old[member, order])
            elif field.regime_axes == 2:
                setattr(permuted, name, old[member[..., None], order[:, :, None], order[:, None]])
        return permuted
