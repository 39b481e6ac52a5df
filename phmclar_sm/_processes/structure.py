"""A model apart from its rows: names, options, and the forms its parameters take."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common import checks
from .._common.arrays import Array
from .._inputs.dataset import Names
from .._inputs.options import Options
from .._parts.layout import Layout
from .._parts.records import Params
from .process import PHMCLARProcess


class Structure:
    """Converts between ``Params``, the named vector and ``PHMCLARProcess``."""

    def __init__(self, names: Names, options: Options, sequences: int) -> None:
        if options.initial == "auto":
            simple = sequences == 1 and np.all(options.allowed)
            options = replace(options, initial="stationary" if simple else "estimated")
        self.names, self.options = names, options
        self.spec = options.spec(names)
        self.layout = Layout(self.spec)
        self.terms = options.terms(names)
        self.param_names = self.layout.names(names.regimes, self.terms, list(names.drivers))
        name, uses = Counter(self.param_names).most_common(1)[0]
        if uses > 1:
            raise ValueError(
                f"Two parameters would be named {name!r}. Rename the column behind one."
            )
        self.regime_index = pd.Index(names.regimes, tupleize_cols=False)

    def read(self, params: Any) -> Params:
        """Parameters from a vector, a Series or dict by name, or a process."""
        if isinstance(params, PHMCLARProcess):
            out = self._from_process(params)
        else:
            vector = self.vector(params)
            self.layout.check(vector, self.param_names)
            out = self.layout.unpack(vector)
        if self.spec.start == "stationary" and checks.recurrent_regimes(out.transition > 0) is None:
            raise ValueError(
                "These transition probabilities have no single stationary law. Build the model "
                'with initial="estimated" or fixed probabilities.'
            )
        return out

    def vector(self, params: Any) -> Array:
        """The same as a vector, whose values may be out of range."""
        if isinstance(params, PHMCLARProcess):
            return self.layout.pack(self._from_process(params))
        if isinstance(params, dict):
            params = pd.Series(params)
        if isinstance(params, pd.Series) and params.index.dtype.kind != "i":
            odd = set(params.index) ^ set(self.param_names)
            if odd or params.index.has_duplicates:
                raise ValueError(
                    f"The parameters must name each of the model's param_names once, but differ in "
                    f"{checks.listed(sorted(odd, key=str))}."
                )
            params = params[self.param_names]
        return checks.numbers(params, "params", (self.layout.size,))

    def _process_columns(self) -> Array:
        """Which of a process's terms (const, trend, regressors, lags) the model has."""
        trend = self.options.trend
        rest = len(self.names.exog) + self.options.order
        return np.array(["c" in trend, "t" in trend] + [True] * rest)

    def _regime_order(self, process: PHMCLARProcess) -> list[int]:
        own, numbered = list(self.names.regimes), list(range(self.spec.dims.k))
        if set(process.regimes) == set(own):
            return [process.regimes.index(regime) for regime in own]
        if len(process.regimes) != len(own) or numbered not in (own, process.regimes):
            raise ValueError(f"The process has regimes {process.regimes}, but the model has {own}.")
        return numbered

    def _from_process(self, process: PHMCLARProcess) -> Params:
        spec, columns = self.spec, self._process_columns()
        given = process._params()[None].permuted(np.array([self._regime_order(process)]))[0]
        order = process.ar.shape[1]
        for what, theirs, ours in (
            ("order", order, self.options.order),
            ("number of regressors", given.dims.m - order - 2, len(self.names.exog)),
            ("number of drivers", given.dims.d, spec.drivers),
            ("dist", "t" if process.df else "normal", self.options.dist),
        ):
            if theirs != ours:
                raise ValueError(
                    f"The process's {what} is {theirs!r}, but the model's is {ours!r}."
                )
        coef, moves = given.coef[:, columns], given.transition > 0
        for wrong, what in (
            (
                given.coef[:, ~columns].any(),
                f"an intercept or trend, but trend={self.options.trend!r}",
            ),
            (
                np.ptp(coef[:, ~spec.switching], axis=0).any(),
                "switching terms that the model shares",
            ),
            (
                np.ptp(given.scale2) and not spec.switching_variance,
                "variances that the model shares",
            ),
            ((moves & ~spec.allowed).any(), "moves that allowed_transitions forbids"),
            (
                spec.drivers and (~moves & spec.allowed).any(),
                "forbidden moves that the model allows",
            ),
            (
                spec.start == "estimated" and process.initial is None,
                "no initial law, but the model estimates one",
            ),
        ):
            if wrong:
                raise ValueError(f"The process does not fit the model: it has {what}.")
        out = Params.zeros(spec.dims)
        for name in "transition", "logits", "scale2", "tail":
            getattr(out, name)[...] = getattr(given, name)
        out.coef[...] = coef
        out.initial[...] = given.initial if spec.start == "estimated" else spec.initial
        out.label_error[...] = given.label_error if spec.label_error is None else spec.label_error
        return out

    def process(self, params: Params, presample: tuple[Array, Array]) -> PHMCLARProcess:
        """The process that has these parameters and this law of presample values."""
        spec, columns = self.spec, self._process_columns()
        coef = np.zeros((spec.dims.k, len(columns)))
        coef[:, columns] = params.coef
        lags = 2 + len(self.names.exog)
        logits = self.layout.unpack(self.layout.pack(params)).logits  # against the baseline
        logits[~spec.allowed] = -np.inf
        return PHMCLARProcess(
            None if spec.drivers else params.transition,
            coef[:, 0],
            coef[:, lags:],
            params.sigma2,
            initial=None if spec.start == "stationary" else params.initial,
            regimes=self.names.regimes,
            presample_mean=presample[0],
            presample_cov=presample[1],
            trend=coef[:, 1] if columns[1] else None,
            exog_coefs=coef[:, 2:lags] if self.names.exog else None,
            transition_coefs=logits if spec.drivers else None,
            df=float(1 / params.tail) if spec.student else None,
            label_error=float(params.label_error),
        )
