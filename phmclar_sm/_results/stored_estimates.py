"""Estimates without their rows, as a fit on Dask keeps and saves them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from .._common.arrays import Array
from .._common.pickling import Versioned
from .._common.typing import PathOrFile
from .._estimation.label_recovery import Recovery
from .._inputs.specification import Specification
from .._parts.records import Params
from .._processes.conversion import to_process
from .._processes.process import PHMCLARProcess
from .._report.rendering import Summary
from .._report.summary import build_summary
from .._samples.statistics import SampleStatistics
from . import files
from .estimates import Provenance
from .implied import ImpliedDynamics
from .shocks import Shocks

# What results in memory offer, but a fit on Dask cannot, and the name of each in a message.
_NEEDS_ROWS = {
    "append": "append",
    "extend": "extend",
    "apply": "apply",
    "test_k_regimes": "test_k_regimes",
    "model": "A model to refit or to backtest",
}


class _NeedsRowsError(ValueError, AttributeError):
    """A refusal of an attribute, for which ``hasattr`` is false."""


class StoredEstimates(Versioned, ImpliedDynamics, Shocks):
    """The estimates of a fit on Dask, which need neither its rows nor its cluster.

    Estimates, tests and criteria are as in `PHMCLARResults`.

    Attributes
    ----------
    params : Series
        The parameters, fixed ones included.
    llf : float
        The log-likelihood of the series and the labels together.
    nobs : int
        The number of rows whose values enter the likelihood.

    See Also
    --------
    phmclar_sm.distributed.fit : Returns results that add output by row to these.
    """

    def __init__(
        self,
        spec: Specification,
        params: Params,
        provenance: Provenance,
        statistics: SampleStatistics,
        presample: tuple[Array, Array],
        recovery: Recovery | None = None,
    ) -> None:
        self._spec = spec
        self._params = params
        self._provenance = provenance
        self._statistics = statistics
        self._presample_moments = presample  # its mean and covariance across sequences
        if recovery is not None:  # otherwise a subclass computes it on first use
            self._label_recovery = recovery
        assert provenance.retvals is not None
        self.params = self._wrap_params(self._param_vector)
        self.llf = float(provenance.retvals["llf_trace"][-1])
        self.nobs = statistics.nobs

    if not TYPE_CHECKING:  # so that a type checker still reports unknown attributes

        def __getattr__(self, name: str) -> object:
            if name in _NEEDS_ROWS:
                raise _NeedsRowsError(
                    f"{_NEEDS_ROWS[name]} needs the rows in memory, which a distributed fit does "
                    "not keep. Build a PHMCLARModel on them, and fit or smooth that."
                )
            return object.__getattribute__(self, name)

    def _detached(self) -> StoredEstimates:
        """These estimates, detached from any cluster. ``DistributedResults`` overrides this."""
        return self

    @property
    def process(self) -> PHMCLARProcess:
        """The parameters as a process, with the moments of the presample across sequences."""
        return to_process(self._spec, self._params, self._presample_moments)

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        by: Literal["equation", "regime"] = "equation",
    ) -> Summary:
        """Tables of the fit and the parameters.

        It leaves out standard errors that were not computed before the cluster closed.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage of the intervals.
        title : str, optional
            The heading.
        by : {"equation", "regime"}
            How to arrange the coefficients of a vector series. "equation" gives a table for each
            equation, with tests and intervals. "regime" gives a compact table for each regime,
            with a column for each equation, and only the standard errors. A single series always
            has a table for each regime.

        Returns
        -------
        Summary
        """
        return build_summary(self._detached(), self._statistics, alpha, title, by, [], [])

    def save(self, fname: PathOrFile) -> None:
        """Save the estimates and their covariance, without the rows.

        Parameters
        ----------
        fname : path or binary file
            An existing file is replaced only once the new one is complete.
        """
        files.save(self, fname)

    @classmethod
    def load(cls, fname: PathOrFile) -> StoredEstimates:
        """Open saved estimates, as `PHMCLARResults.load` also does. It needs no Dask.

        Parameters
        ----------
        fname : path or binary file

        Returns
        -------
        StoredEstimates
        """
        return files.load(fname)
