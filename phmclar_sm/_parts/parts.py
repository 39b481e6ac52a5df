"""A model as the product of its parts."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from .._common.arrays import Array
from .._kernels.states import marginalise_history
from .._samples.sample import Sample
from .base import Part
from .emissions.base import Emissions
from .labels.label_error import Labels
from .labels.labelling import RandomLabelling
from .records import Params, SufficientStats
from .state_map import StateMap
from .transitions.constant import Transitions
from .transitions.initial import KnownInitial

_BLOCK = 1 << 17  # values at a time, to keep temporaries in the cache


class Parts:
    """The parts, in the order of their parameters. Methods ask each in turn; see ``Part``."""

    def __init__(
        self,
        transitions: Transitions,
        emissions: Emissions,
        labels: Labels,
        initial: KnownInitial,
        labelling: RandomLabelling,
    ) -> None:
        self.transitions, self.emissions = transitions, emissions
        self.labels, self.initial, self.labelling = labels, initial, labelling
        self._all = transitions, emissions, emissions.errors, labels, initial, labelling
        self.n_regimes = len(transitions.allowed)
        self.memory = max(part.memory for part in self)
        self.n_states = self.n_regimes ** (self.memory + 1)
        self.state_map = StateMap(tuple(range(self.n_regimes)), self.memory)
        self.fused = all(part.fused for part in self)
        self.parameters = {name: p for part in self for name, p in part.parameters.items()}
        self.params = Params.of({name: p.positions.shape for name, p in self.parameters.items()})
        self.stats = SufficientStats.of(
            {"llf": ()} | {n: s for part in self for n, s in part.stat_shapes.items()}
        )

        signs = {
            name: np.append(np.equal(p.bounds[0], 0), False)[p.positions]
            if p.definite
            else p.bounds[0] == 0
            for name, p in self.parameters.items()
        }
        self.positive = self.params.zeros().filled(signs).values > 0

    def __iter__(self) -> Iterator[Part]:
        return iter(self._all)

    def for_score(self) -> "Parts":
        emissions = self.emissions.for_score()
        return Parts(self.transitions, emissions, self.labels, self.initial, self.labelling)

    def default_params(self, *batch: int) -> Params:
        """Parameters under which all regimes are the same."""
        params = self.params.zeros(*batch)
        for part in self:
            part.set_defaults(params)
        return params

    def permuted(self, params: Params, order: Array) -> Params:
        """Renumber a batch: regime ``i`` of member ``b`` is its old ``order[b, i]``."""
        out, member = params.copy(), np.arange(len(params))[:, None]
        pairs = member[..., None], order[:, :, None], order[:, None, :]
        for name, parameter in self.parameters.items():
            if parameter.regime_axes:
                which = (member, order) if parameter.regime_axes == 1 else pairs
                setattr(out, name, getattr(params, name)[which])
        return out

    def blocks(self, sample: Sample, members: int) -> list[slice]:
        """Runs of rows to ask for at a time."""
        size = max(_BLOCK // (members * self.n_states * self.emissions.n_series), 1024)
        return [slice(start, start + size) for start in range(0, sample.n_rows, size)]

    def log_evidence(
        self, sample: Sample, rows: slice | Array, params: Params, labels_only: bool = False
    ) -> Array:
        total = None
        for part in self:
            skipped = labels_only and part is self.emissions
            if not skipped and (own := part.log_evidence(sample, rows, params)) is not None:
                if own.shape[1] < self.n_states:
                    own = np.tile(own, (self.n_states // own.shape[1], 1))
                total = own if total is None else np.add(total, own, out=total)
        return (
            np.zeros((len(params), self.n_states, len(sample.label_codes[rows])))
            if total is None
            else total
        )

    def accumulate(
        self, sample: Sample, rows: slice, params: Params, smoothed: Array, stats: SufficientStats
    ) -> None:
        by_memory = {self.memory: smoothed}
        for part in self:
            if part.memory not in by_memory:
                by_memory[part.memory] = marginalise_history(
                    smoothed, self.n_regimes ** (part.memory + 1), axis=1
                )
            part.accumulate(sample, rows, params, by_memory[part.memory], stats)

    def gradient(self, params: Params, stats: SufficientStats) -> Params:
        out = params.like(np.zeros_like(params.values))
        for part in self:
            part.gradient(params, stats, out)
        if params.ignore_labels.any():
            for name in *self.labels.parameters, *self.labelling.parameters:
                getattr(out, name)[params.ignore_labels > 0] = 0
        return out

    def exchangeable_regimes(self) -> Array:
        return reduce(np.logical_and, (part.exchangeable_regimes() for part in self))

    def impose_fixed(self, params: Params) -> Callable[[Params], None]:
        """Set any fixed parameters. What is returned carries a gradient back through that."""
        return lambda _: None

    def enforce_bounds(self, params: Params) -> Params:
        for part in self:
            part.enforce_bounds(params)
        self.impose_fixed(params)
        return params

    def m_step(self, params: Params, stats: SufficientStats, held: tuple[Part, ...] = ()) -> Params:
        out = params.copy()
        for part in self:
            if part not in held:
                part.m_step(params, stats, out)
        return self.enforce_bounds(out)
