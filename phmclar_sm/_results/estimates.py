"""What results say about the parameters, wherever the data live."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from scipy.special import ndtr, ndtri, stdtr, stdtrit
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import HessianInversionWarning

from .._common import checks
from .._common.arrays import Array, square_root
from .._common.warnings import warn
from .._estimation.covariance import Covariance
from .._estimation.label_recovery import Recovery
from .._estimation.maximum_likelihood import Settings
from .._estimation.parameter_draws import draw_parameters
from .._inputs.specification import Specification
from .._parts.records import Params
from .._samples.statistics import SampleStatistics


class LazyCovariance:
    """A covariance computed on first use, and shared by results with the same estimates."""

    def __init__(self, kind: str, names: list[str], compute: Callable[[], Covariance]) -> None:
        self.kind, self.names = kind, names
        self._compute = compute

    @property
    def is_ready(self) -> bool:
        """Whether `value` no longer needs the rows."""
        return self.kind == "none" or "value" in vars(self)

    @cached_property
    def value(self) -> Covariance:
        """The covariance."""
        size = len(self.names)
        if self.kind == "none":
            return Covariance(
                np.full((size, size), np.nan), np.zeros(size, bool), np.zeros(size, bool)
            )
        value = self._compute()
        if value.unidentified.any():
            warn(
                f"The likelihood is flat, or not at a maximum, in "
                f"{checks.listed(np.array(self.names)[value.unidentified])}, so their standard "
                "errors are NaN. Try a simpler model.",
                HessianInversionWarning,
            )
        return value

    def of(self, names: list[str]) -> Covariance:
        """The covariance of some parameters; NaN for any that were not estimated."""
        at, value = pd.Index(self.names).get_indexer(names), self.value
        matrix = np.pad(value.matrix, (0, 1), constant_values=np.nan)[np.ix_(at, at)]
        return Covariance(
            matrix, *(np.append(f, False)[at] for f in (value.on_boundary, value.unidentified))
        )


@dataclass(frozen=True)
class Provenance:
    """Where the parameters of some results came from."""

    covariance: LazyCovariance
    retvals: dict[str, Any] | None = None  # None if they were given, not fitted
    notes: list[str] = field(default_factory=list)
    other_data: bool = False  # whether they belong to rows other than these
    series_weight: float = 1.0  # as used, where the settings may say "auto"
    settings: Settings = field(default_factory=Settings)


def _times(left: Array, matrix: Array, right: Array) -> Array:
    """``left @ matrix @ right.T``, NaN only where a NaN parameter takes part."""
    unknown = np.isnan(np.diag(matrix))
    out = left @ np.nan_to_num(matrix) @ right.T
    out[left[:, unknown].any(axis=1)] = np.nan
    out[:, right[:, unknown].any(axis=1)] = np.nan
    return out


class Estimates:
    """Parameters, their uncertainty, and the information criteria."""

    _spec: Specification
    _params: Params
    _provenance: Provenance
    llf: float
    nobs: int
    use_t = False  # as in statsmodels: set it to use Student's t and F for tests and intervals

    @cached_property
    def _statistics(self) -> SampleStatistics:
        raise NotImplementedError

    @cached_property
    def _recovery(self) -> Recovery:
        raise NotImplementedError

    def _by_name(self, values: Array) -> Any:
        if not self._spec.names.pandas:
            return values
        return pd.Series(values, index=self._spec.layout.names)

    @property
    def _vector(self) -> Array:
        vector, fixed = self._spec.layout, self._provenance.settings.fixed
        values = vector.pack(self._params)
        return (
            np.array([fixed.get(*pair) for pair in zip(vector.names, values)]) if fixed else values
        )

    @cached_property
    def _covariance(self) -> Covariance:
        return self._provenance.covariance.of(self._spec.layout.names)

    @property
    def _errors(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self._covariance.matrix), 0))

    @property
    def _covariance_root(self) -> Array:
        """Columns whose outer products add up to the covariance, with zero where that is NaN."""
        known = np.flatnonzero(self._errors > 0)
        root = np.zeros((len(self._errors), len(known)))
        root[known] = square_root(self._covariance.matrix[np.ix_(known, known)])
        return root

    def _parameter_draws(self) -> Params:
        self._matrix(None)  # refuses results without a covariance
        vector, fixed = self._spec.layout, self._provenance.settings.fixed
        return draw_parameters(vector, self._vector, self._covariance_root, fixed)

    @property
    def _z(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._vector / self._errors

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._provenance.covariance.kind

    @property
    def series_weight(self) -> float:
        """How much the series counted beside the labels; one is maximum likelihood."""
        return self._provenance.series_weight

    def label_recovery(self) -> pd.Series:
        """Whether the regimes mean what the labels say.

        The series is smoothed with the labels muted, and compared with the rows that have a
        single label. If far fewer are recovered than expected, try ``series_weight="auto"``.

        Returns
        -------
        Series
            The number of such ``labels``, the share ``recovered`` as the likeliest regime, and
            the share ``expected`` if the model were right. Without labels, the shares are NaN.
        """
        names = "labels", "recovered", "expected"
        return pd.Series({name: getattr(self._recovery, name) for name in names}, dtype=float)

    @property
    def fixed_params(self) -> list[str]:
        """The names of the parameters that were held at given values."""
        return [name for name in self._spec.layout.names if name in self._provenance.settings.fixed]

    @property
    def mle_retvals(self) -> dict[str, Any] | None:
        """How the fit went; None if the parameters were given.

        ``converged``, ``iterations`` and ``llf_trace`` (the start, then each iteration) describe
        the final climb. ``starts`` counts the search's starts, and ``starts_at_best`` those that
        it followed all the way to the best value. ``starts_collapsed`` counts those that went
        higher still, but were rejected because a regime had collapsed. ``narrow_regimes`` lists
        the positions of regimes with so few rows and so small a variance that they may be spurious.
        After ``series_weight="auto"``, ``series_weight_scores`` maps each weight tried to the log
        probability of the held-out labels.
        """
        return self._provenance.retvals

    @property
    def bse(self) -> Any:
        """Standard errors; NaN for a parameter that is fixed, on a boundary or not identified."""
        return self._by_name(self._errors)

    @property
    def tvalues(self) -> Any:
        """The estimates over their standard errors."""
        return self._by_name(self._z)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of `tvalues`: normal, or Student's once ``use_t`` is set to True."""
        tail = -np.abs(self._z)
        return self._by_name(2 * (stdtr(self.df_resid, tail) if self.use_t else ndtr(tail)))

    @property
    def df_model(self) -> int:
        """The number of free parameters."""
        return self._spec.layout.size - len(self.fixed_params)

    @property
    def df_resid(self) -> int:
        """`nobs` less `df_model`."""
        return self.nobs - self.df_model

    def _criterion(self, price: float) -> float:
        return float(price * self.df_model - 2 * self.llf) if self.series_weight == 1 else np.nan

    @property
    def aic(self) -> float:
        """Akaike's information criterion. All three are NaN under a `series_weight` below one."""
        return self._criterion(2)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self._criterion(np.log(self.nobs) if self.nobs else np.nan)

    @property
    def hqic(self) -> float:
        """The Hannan-Quinn information criterion."""
        return self._criterion(2 * np.log(np.log(self.nobs)) if self.nobs > 1 else np.nan)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Confidence intervals, which stay inside each parameter's range.

        Those of probabilities are symmetric in the logit, and those of variances and of
        ``df - 2`` in the logarithm.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the coverage.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limit of each parameter.
        """
        level = checks.fraction(alpha, "alpha") / 2
        reach = -(stdtrit(self.df_resid, level) if self.use_t else ndtri(level)) * self._errors
        limits = self._spec.layout.interval(self._vector, reach)
        return pd.DataFrame(limits, self._spec.layout.names) if self._spec.names.pandas else limits

    def _matrix(self, cov_p: Any) -> Array:
        if cov_p is not None:
            return np.asarray(cov_p, float)
        if self.cov_type == "none":
            raise ValueError('There is no covariance, because cov_type is "none".')
        return self._covariance.matrix.copy()

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the estimates, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return ``r_matrix @ cov @ other.T``; `other` defaults to `r_matrix`.
        column : int, str or list, optional
            Return only these parameters' part.
        scale : float, optional
            A factor to multiply by.
        cov_p : array_like, optional
            A covariance to use instead of the fit's own.

        Returns
        -------
        DataFrame, ndarray or float
        """
        matrix = self._matrix(cov_p) * (1 if scale is None else scale)
        names = self._spec.layout.names
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give either column, or r_matrix with or without other.")
        if r_matrix is not None:
            return _times(
                np.atleast_2d(r_matrix), matrix, np.atleast_2d(r_matrix if other is None else other)
            )
        frame = pd.DataFrame(matrix, names, names)
        if column is not None:
            frame = (frame.loc if isinstance(np.ravel(column)[0], str) else frame.iloc)[
                column, column
            ]
        return frame if self._spec.names.pandas or np.isscalar(frame) else frame.to_numpy()

    def _restrictions(self, r_matrix: Any) -> tuple[Array, Array]:
        try:
            found = patsy.DesignInfo(self._spec.layout.names).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(
                f"The restriction {r_matrix!r} cannot be read ({error.message}). The parameters "
                f"are {checks.listed(self._spec.layout.names, 30)}."
            ) from None
        return found.coefs, found.constants[:, 0]

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Restrictions by name, such as ``"const[0] = const[1]"``, or R, or (R, q).
        cov_p : array_like, optional
            A covariance to use instead of the fit's own.
        use_t : bool, optional
            Whether to use Student's t instead of the normal law; by default, as ``self.use_t``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        r, q = self._restrictions(r_matrix)
        effect, error = r @ self._vector, np.sqrt(np.diag(_times(r, self._matrix(cov_p), r)))
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (effect - q) / error
        use_t = self.use_t if use_t is None else use_t
        law = {"t": statistic} if use_t else {"statistic": statistic, "distribution": "norm"}
        return ContrastResults(effect=effect, sd=error, df_denom=self.df_resid, **law)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Restrictions by name, separated by commas, or R, or (R, q).
        cov_p : array_like, optional
            A covariance to use instead of the fit's own.
        invcov : array_like, optional
            The inverse covariance of the restrictions, if it is known.
        use_f : bool, optional
            Whether to use the F law instead of chi-squared; by default, as ``self.use_t``.
        df_constraints : int, optional
            The degrees of freedom; by default, the rank of the restrictions.
        scalar : bool, default True
            Whether the statistic is a number or a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        r, q = self._restrictions(r_matrix)
        gap, rank = r @ self._vector - q, len(q)
        if invcov is None:
            cov = _times(r, self._matrix(cov_p), r)
            if not (np.diag(cov) > 0).all():
                raise ValueError("A restriction involves a parameter that has no standard error.")
            # As correlations, so that the units cannot change the rank.
            error = np.sqrt(np.diag(cov))
            cov, gap = cov / error / error[:, None], gap / error
            invcov = np.linalg.pinv(cov, 1e-13, hermitian=True)
            rank = int(np.linalg.matrix_rank(cov, 1e-13))
        statistic, df = gap @ np.asarray(invcov) @ gap, df_constraints or rank
        statistic = float(statistic) if scalar else np.full((1, 1), statistic)
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(
            chi2=statistic, statistic=statistic, df_denom=df, distribution="chi2", distargs=(df,)
        )

    def wald_test_terms(self, *_args: Any, **_kwargs: Any) -> NoReturn:
        """Not supported, since a term has a parameter in each regime; use `wald_test`."""
        raise NotImplementedError('Name the parameters instead: wald_test("x[0] = 0, x[1] = 0").')

    def t_test_pairwise(self, *_args: Any, **_kwargs: Any) -> NoReturn:
        """Not supported, since a term has a parameter in each regime; use `t_test`."""
        raise NotImplementedError('Name the parameters instead: t_test("x[0] = x[1]").')
