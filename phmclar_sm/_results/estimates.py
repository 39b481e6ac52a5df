"""Standard errors, tests and information criteria, for fits in memory and on Dask alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NoReturn, overload

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr, stdtrit
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import HessianInversionWarning

from .._common import checks
from .._common.arrays import Array, matrix_square_root
from .._common.typing import Output, Restrictions
from .._common.warnings import warn
from .._estimation.covariance import Covariance
from .._estimation.label_recovery import Recovery
from .._estimation.maximum_likelihood import Settings
from .._estimation.parameter_draws import draw_parameters
from .._inputs.specification import Specification
from .._parts.records import Params
from .._samples.statistics import SampleStatistics

_RANK_TOLERANCE = 1e-13  # smaller singular values of a correlation matrix count as zero


class LazyCovariance:
    """The covariance of the estimates, computed on first use.

    Results that share their estimates, such as a fit and its ``append``, share one of these.

    Parameters
    ----------
    cov_type : str
        As in ``PHMCLARModel.fit``.
    names : list of str
        The names of the estimated parameters.
    compute : callable
        Computes the ``Covariance`` from the rows. It is not called if ``cov_type`` is "none".
    """

    def __init__(self, cov_type: str, names: list[str], compute: Callable[[], Covariance]) -> None:
        self.cov_type = cov_type
        self.names = names
        self._compute = compute

    @property
    def is_computed(self) -> bool:
        """Whether ``value`` can be read without the rows."""
        return self.cov_type == "none" or "value" in vars(self)

    @cached_property
    def value(self) -> Covariance:
        """The covariance of all the estimates. Computing it warns of any that are unidentified."""
        if self.cov_type == "none":
            n_params = len(self.names)
            no_params = np.zeros(n_params, bool)
            return Covariance(np.full((n_params, n_params), np.nan), no_params, no_params)
        covariance = self._compute()
        if covariance.unidentified.any():
            warn(
                f"The likelihood is flat, or not at a maximum, in "
                f"{checks.listed(np.array(self.names)[covariance.unidentified])}, so their "
                "standard errors are NaN. Try a simpler model.",
                HessianInversionWarning,
            )
        return covariance

    def select(self, names: list[str]) -> Covariance:
        """The covariance of the named parameters; NaN for any that were not estimated."""
        # An unknown name has position -1, which picks the padding at the end.
        positions = pd.Index(self.names).get_indexer(names)
        padded = np.pad(self.value.matrix, (0, 1), constant_values=np.nan)
        return Covariance(
            matrix=padded[np.ix_(positions, positions)],
            on_boundary=np.append(self.value.on_boundary, False)[positions],
            unidentified=np.append(self.value.unidentified, False)[positions],
        )


@dataclass(frozen=True)
class Provenance:
    """How the parameters of some results were obtained.

    Attributes
    ----------
    covariance : LazyCovariance
    retvals : dict or None
        The fit's ``mle_retvals``; None if the user supplied the parameters.
    notes : list of str
        The fit's warnings, which the summary repeats.
    from_other_rows : bool
        Whether the parameters come from results on other rows, as after ``append`` or ``apply``.
    series_weight : float
        The weight that was used, which is a number also if the settings say "auto".
    settings : Settings
        The arguments of the fit, with the fixed parameters.
    mean_terms : list of float or None
        After ``extend``, the averages of the terms other than lags, over the rows before it.
    """

    covariance: LazyCovariance
    retvals: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    from_other_rows: bool = False
    series_weight: float = 1.0
    settings: Settings = field(default_factory=Settings)
    mean_terms: list[float] | None = None


def _cov_of_combinations(left: Array, cov: Array, right: Array) -> Array:
    """``left @ cov @ right.T``, NaN only for combinations that use a parameter of NaN variance."""
    is_nan = np.isnan(np.diag(cov))
    product = left @ np.nan_to_num(cov) @ right.T
    product[left[:, is_nan].any(axis=1)] = np.nan
    product[:, right[:, is_nan].any(axis=1)] = np.nan
    return product


class Estimates:
    """The mixin of the results for parameters, their uncertainty and the information criteria.

    Subclasses supply the attributes that are declared below, ``_statistics`` and
    ``_label_recovery``.
    """

    _spec: Specification
    _params: Params
    _provenance: Provenance
    llf: float
    nobs: int
    use_t = False  # as in statsmodels: set it to use Student's t and F for tests and intervals

    @cached_property
    def _statistics(self) -> SampleStatistics:
        """Counts and cross-products of the modelled rows."""
        raise NotImplementedError

    @cached_property
    def _label_recovery(self) -> Recovery:
        """How many of the labels the series alone recovers."""
        raise NotImplementedError

    def _wrap_params(self, values: Array) -> Output:
        """Index values of shape (n_params,) by name, if the model's data were pandas objects."""
        return pd.Series(values, self._spec.layout.names) if self._spec.names.pandas else values

    @property
    def _param_vector(self) -> Array:
        """The parameters as users see them, shape (n_params,)."""
        fixed = self._provenance.settings.fixed  # shown exactly as given, without any rounding
        pairs = zip(self._spec.layout.names, self._spec.layout.pack(self._params))
        return np.array([fixed.get(name, value) for name, value in pairs])

    @cached_property
    def _covariance(self) -> Covariance:
        return self._provenance.covariance.select(self._spec.layout.names)

    def _cov_matrix(self, cov_p: ArrayLike | None) -> Array:
        """The user's covariance matrix ``cov_p``, or else a copy of the fit's own."""
        if cov_p is not None:
            return np.asarray(cov_p, float)
        if self.cov_type == "none":
            raise ValueError('There is no covariance, because cov_type is "none".')
        return self._covariance.matrix.copy()

    @property
    def _standard_errors(self) -> Array:
        """The standard errors, shape (n_params,)."""
        return np.sqrt(np.maximum(np.diag(self._covariance.matrix), 0))

    @property
    def _z_scores(self) -> Array:
        """The estimates divided by their standard errors, shape (n_params,)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._param_vector / self._standard_errors

    @property
    def _covariance_root(self) -> Array:
        """A matrix R for which ``R @ R.T`` is the covariance, with zero in place of NaN.

        It has a row for each parameter, and a column for each one that has a standard error.
        """
        uncertain = np.flatnonzero(self._standard_errors > 0)
        root = np.zeros((len(self._standard_errors), len(uncertain)))
        root[uncertain] = matrix_square_root(self._covariance.matrix[np.ix_(uncertain, uncertain)])
        return root

    def _parameter_draws(
        self, n_draws: int | None = None, rng: np.random.Generator | int = 0
    ) -> Params:
        """A batch of parameters drawn from the asymptotic distribution of the estimates."""
        self._cov_matrix(None)  # refuses results that have no covariance
        fixed = self._provenance.settings.fixed
        return draw_parameters(
            self._spec.layout, self._param_vector, self._covariance_root, fixed, n_draws, rng
        )

    @property
    def cov_type(self) -> str:
        """The estimator of the covariance, as in `PHMCLARModel.fit`."""
        return self._provenance.covariance.cov_type

    @property
    def series_weight(self) -> float:
        """How much the series counted beside the labels; one is maximum likelihood."""
        return self._provenance.series_weight

    @property
    def shrinkage(self) -> float:
        """How many rows' worth of the whole sample each regime also learnt from."""
        return self._provenance.settings.shrinkage_rows(self._spec.parts)

    @overload
    def label_recovery(self, *, by_regime: Literal[False] = False) -> pd.Series: ...
    @overload
    def label_recovery(self, *, by_regime: Literal[True]) -> pd.DataFrame: ...
    @overload
    def label_recovery(self, *, by_regime: bool) -> pd.Series | pd.DataFrame: ...
    def label_recovery(self, *, by_regime: bool = False) -> pd.Series | pd.DataFrame:
        """Check how many of the labels the fit recovers from the series alone.

        The regimes are smoothed without the labels, and compared with the rows that have a single
        label. If far fewer are recovered than expected, the regimes may not mean what the labels
        say.

        Parameters
        ----------
        by_regime : bool, default False
            Whether to give a row for each regime, from the rows that have its label. A rare
            regime can be lost while the overall share looks healthy.

        Returns
        -------
        Series or DataFrame
            The number of such ``labels``, the share ``recovered`` as the likeliest regime, and
            the share ``expected`` if the model were right. Without labels, the shares are NaN.
            So are those by regime in `StoredEstimates` that were saved without them.

        See Also
        --------
        PHMCLARResults.plot_regimes : With ``use_labels=False``, shows which labels are missed.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> res.label_recovery().round(2).to_dict()
        {'labels': 200.0, 'recovered': 0.95, 'expected': 0.96}
        >>> res.label_recovery(by_regime=True).round(2)
                labels  recovered  expected
        regime
        0          107       0.94      0.96
        1           93       0.96      0.96
        """
        names = ["labels", "recovered", "expected"]
        if not checks.flag(by_regime, "by_regime"):
            return pd.Series(vars(self._label_recovery))[names].astype(float)
        unmeasured = [Recovery(int(count)) for count in self._statistics.label_counts]
        rows = map(vars, self._label_recovery.by_label or unmeasured)
        return pd.DataFrame(rows, self._spec.regime_index.rename("regime"))[names]

    @property
    def fixed_params(self) -> list[str]:
        """The names of the parameters that were fixed."""
        return [name for name in self._spec.layout.names if name in self._provenance.settings.fixed]

    @property
    def mle_retvals(self) -> dict[str, Any] | None:
        """A report on the optimisation; None if the parameters were given.

        ``converged``, ``iterations`` and ``llf_trace`` (the start, then each iteration) describe
        the final run. ``starts`` counts the search's starting values, and ``starts_at_best`` those
        that it followed all the way to the best optimum. ``starts_collapsed`` counts those that
        went higher still, but were rejected because a regime had collapsed. ``narrow_regimes``
        lists the positions of regimes with so few rows and so small a variance that they may be
        spurious. After ``series_weight="auto"``, ``series_weight_scores`` maps each weight tried to
        the log probability of the held-out labels.
        """
        return self._provenance.retvals

    @property
    def bse(self) -> Output:
        """Standard errors; NaN for a parameter that is fixed, on a boundary or not identified."""
        return self._wrap_params(self._standard_errors)

    @property
    def tvalues(self) -> Output:
        """The estimates over their standard errors."""
        return self._wrap_params(self._z_scores)

    @property
    def pvalues(self) -> Output:
        """Two-sided p-values of `tvalues`: normal, or Student's once ``use_t`` is set to True."""
        z = -np.abs(self._z_scores)
        lower_tail = stdtr(self.df_resid, z) if self.use_t else ndtr(z)
        return self._wrap_params(2 * lower_tail)

    @property
    def df_model(self) -> int:
        """The number of free parameters.

        If fixed probabilities sum to one, the others of their distribution are not free either.
        """
        return int(self._spec.layout.is_free(self._provenance.settings.fixed).sum())

    @property
    def df_resid(self) -> int:
        """`nobs` less `df_model`.

        For a vector series, as in statsmodels' ``VAR``, it is `nobs` less the free coefficients of
        one equation, over all the regimes. If the equations differ, the largest counts.
        """
        if not self._spec.names.vector_series:
            return self.nobs - self.df_model
        layout = self._spec.layout
        free_positions = np.flatnonzero(layout.is_free(self._provenance.settings.fixed))
        by_equation = layout.positions["coef"].swapaxes(0, 1)
        return self.nobs - max(len(np.intersect1d(own, free_positions)) for own in by_equation)

    def _criterion(self, penalty: float) -> float:
        """The information criterion that has this penalty for each free parameter."""
        return float(penalty * self.df_model - 2 * self.llf) if self.series_weight == 1 else np.nan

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

    def conf_int(self, alpha: float = 0.05) -> Output:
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

        See Also
        --------
        bse : The standard errors.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> res.conf_int().loc[["p[0->0]", "sigma2[0]"]].round(2)
                      0     1
        p[0->0]    0.80  0.91
        sigma2[0]  0.41  0.63
        """
        tail = checks.fraction(alpha, "alpha") / 2
        critical_value = -(stdtrit(self.df_resid, tail) if self.use_t else ndtri(tail))
        limits = self._spec.layout.interval(
            self._param_vector, critical_value * self._standard_errors
        )
        return pd.DataFrame(limits, self._spec.layout.names) if self._spec.names.pandas else limits

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: int | str | Sequence[int] | Sequence[str] | Array | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Output:
        """The covariance of the estimates, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return ``r_matrix @ cov @ other.T``; `other` defaults to `r_matrix`.
        column : int, str or list, optional
            Return only the rows and columns of these parameters.
        scale : float, optional
            A factor to multiply by.
        cov_p : array_like, optional
            A covariance to use instead of the fit's own.

        Returns
        -------
        DataFrame, ndarray or float
        """
        cov = self._cov_matrix(cov_p) * (1 if scale is None else scale)
        if r_matrix is not None and column is None:
            right = r_matrix if other is None else other
            return _cov_of_combinations(np.atleast_2d(r_matrix), cov, np.atleast_2d(right))
        if r_matrix is not None or other is not None:
            raise ValueError("Give either column, or r_matrix with or without other.")
        frame = pd.DataFrame(cov, self._spec.layout.names, self._spec.layout.names)
        if column is not None:
            indexer = frame.loc if isinstance(np.ravel(column)[0], str) else frame.iloc
            frame = indexer[column, column]  # a number, if column is a single parameter
        return frame if self._spec.names.pandas or np.isscalar(frame) else frame.to_numpy()

    def _read_restrictions(self, r_matrix: Restrictions) -> tuple[Array, Array]:
        """The matrix R and the vector q of the restrictions ``R @ params = q``."""
        try:
            constraint = patsy.DesignInfo(self._spec.layout.names).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(
                f"The restriction {r_matrix!r} cannot be read ({error.message}). The parameters "
                f"are {checks.listed(self._spec.layout.names, 30)}."
            ) from None
        return constraint.coefs, constraint.constants[:, 0]

    def t_test(
        self, r_matrix: Restrictions, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Restrictions by name, such as ``"const[0] = const[1]"``, or R, or (R, q).
        cov_p : array_like, optional
            A covariance to use instead of the fit's own.
        use_t : bool, optional
            Whether to use Student's t instead of the normal distribution; by default, as
            ``self.use_t``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        See Also
        --------
        wald_test : Tests several restrictions jointly.

        Examples
        --------
        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> round(res.t_test("ar.L1[0] = ar.L1[1]").pvalue.item(), 2)
        0.66
        """
        r, q = self._read_restrictions(r_matrix)
        effect = r @ self._param_vector
        sd = np.sqrt(np.diag(_cov_of_combinations(r, self._cov_matrix(cov_p), r)))
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (effect - q) / sd
        use_t = self.use_t if use_t is None else checks.flag(use_t, "use_t")
        test = {"t": statistic} if use_t else {"statistic": statistic, "distribution": "norm"}
        return ContrastResults(effect=effect, sd=sd, df_denom=self.df_resid, **test)

    def wald_test(
        self,
        r_matrix: Restrictions,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        r"""Test linear restrictions jointly.

        For the restrictions :math:`R\theta = q` and the covariance :math:`V` of the estimates, the
        statistic is :math:`(R\hat\theta - q)' (R V R')^{-1} (R\hat\theta - q)`.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Restrictions by name, separated by commas, or R, or (R, q).
        cov_p : array_like, optional
            A covariance to use instead of the fit's own.
        invcov : array_like, optional
            The inverse covariance of the restrictions, if it is known.
        use_f : bool, optional
            Whether to use the F distribution instead of chi-squared; by default, as
            ``self.use_t``.
        df_constraints : int, optional
            The degrees of freedom; by default, the rank of the restrictions.
        scalar : bool, default True
            Whether the statistic is a number or a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        See Also
        --------
        t_test : Tests restrictions one by one.

        Examples
        --------
        Do the regimes have the same lag coefficient and variance?

        >>> from phmclar_sm import PHMCLARModel, PHMCLARProcess
        >>> process = PHMCLARProcess([[0.9, 0.1], [0.2, 0.8]], [1, -1], [0.3, 0.3], 0.5)
        >>> data = process.simulate(300, rng=0)
        >>> res = PHMCLARModel(data["y"], states=data["state"].loc[:200]).fit()
        >>> test = res.wald_test("ar.L1[0] = ar.L1[1], sigma2[0] = sigma2[1]")
        >>> round(float(test.pvalue), 2)
        0.71
        """
        r, q = self._read_restrictions(r_matrix)
        deviation = r @ self._param_vector - q
        rank = len(q)
        if invcov is None:
            cov = _cov_of_combinations(r, self._cov_matrix(cov_p), r)
            if not (np.diag(cov) > 0).all():
                raise ValueError("A restriction involves a parameter that has no standard error.")
            # Standardise, so that the units of the data cannot change the rank.
            sd = np.sqrt(np.diag(cov))
            deviation /= sd
            correlation = cov / sd / sd[:, None]
            invcov = np.linalg.pinv(correlation, _RANK_TOLERANCE, hermitian=True)
            rank = int(np.linalg.matrix_rank(correlation, _RANK_TOLERANCE))
        wald = deviation @ np.asarray(invcov) @ deviation
        statistic = float(wald) if scalar else np.full((1, 1), wald)
        df = rank if df_constraints is None else df_constraints
        if checks.number(df, "df_constraints") < 1:
            raise ValueError(f"df_constraints must be at least 1, not {df}.")
        use_f = self.use_t if use_f is None else checks.flag(use_f, "use_f")
        if use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(
            chi2=statistic, statistic=statistic, df_denom=df, distribution="chi2", distargs=(df,)
        )

    def f_test(
        self,
        r_matrix: Restrictions,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
    ) -> ContrastResults:
        """Test linear restrictions jointly, against the F distribution.

        Parameters
        ----------
        r_matrix, cov_p, invcov
            As in `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        See Also
        --------
        wald_test : The same test, by default against the chi-squared distribution.
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(self, *_args: object, **_kwargs: object) -> NoReturn:
        """Not supported, since a term has a parameter in each regime; use `wald_test`."""
        raise NotImplementedError('Name the parameters instead: wald_test("x[0] = 0, x[1] = 0").')

    def t_test_pairwise(self, *_args: object, **_kwargs: object) -> NoReturn:
        """Not supported, since a term has a parameter in each regime; use `t_test`."""
        raise NotImplementedError('Name the parameters instead: t_test("x[0] = x[1]").')
