"""A fit's tests of its parameters, through statsmodels."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import pinvh
from statsmodels.base.model import LikelihoodModelResults

from bmsfit.errors import check_choice
from bmsfit.models.fitting.saving import Saveable
from bmsfit.panel.arrays import Floats
from bmsfit.panel.formulas.formula import parse_formula

if TYPE_CHECKING:  # statsmodels has no types, and a base class with none would let any attribute of a fit pass mypy

    class _Results:
        def cov_params(
            self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
        ) -> Any: ...

else:
    _Results = LikelihoodModelResults


class _Plain(LikelihoodModelResults):
    """Results that keep, as `tested`, the covariance of the constraints that statsmodels last read."""

    def cov_params(self, *arguments: Any, **settings: Any) -> Any:
        self.tested = np.atleast_2d(super().cov_params(*arguments, **settings))
        return self.tested


class Inference(Saveable, _Results):
    """The methods of statsmodels' results, each made to work on a fit that holds no contracts."""

    if TYPE_CHECKING:

        @property
        def params(self) -> pd.Series: ...
        @property
        def bse(self) -> pd.Series: ...
        @property
        def df_resid(self) -> int: ...

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        """The covariance of the estimates, or of the linear combinations in `r_matrix`.

        `column` picks parameters by name or by position: one gives its variance, and a list gives a frame.
        """
        if column is None or r_matrix is not None or other is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        names = list(self._estimates.names)
        picked = [name if isinstance(name, str) else names[name] for name in np.atleast_1d(column).tolist()]
        for name in picked:
            check_choice("parameter", name, names)
        table = pd.DataFrame(np.asarray(super().cov_params(cov_p=cov_p)), names, names).loc[picked, picked]
        return table if np.ndim(column) else float(table.iloc[0, 0])

    def t_test(self, r_matrix: Any, *arguments: Any, **settings: Any) -> Any:
        """statsmodels' test of each linear constraint, such as ``"gamma1 = 4 * gamma0"``."""
        return self._testable(r_matrix).t_test(r_matrix, *arguments, **settings)

    def wald_test(self, r_matrix: Any, *arguments: Any, **settings: Any) -> Any:
        """statsmodels' joint test of linear constraints, such as ``"gamma0 = 0, gamma1 = 0"``."""
        plain, settings = self._testable(r_matrix), {"scalar": True, **settings}
        if arguments or settings.keys() & {"cov_p", "invcov"}:
            return plain.wald_test(r_matrix, *arguments, **settings)
        # statsmodels drops the directions of small variance, so units would matter. Invert the correlations instead.
        plain.t_test(r_matrix)
        sizes = np.sqrt(np.diag(plain.tested))
        sizes = np.outer(*[np.where(sizes > 0, sizes, 1.0)] * 2)
        inverse, rank = pinvh(plain.tested / sizes, return_rank=True)
        return plain.wald_test(r_matrix, invcov=inverse / sizes, **{"df_constraints": rank, **settings})

    def _testable(self, r_matrix: Any) -> _Plain:
        """The estimates as arrays, which statsmodels' tests need, unless a constraint is on a boundary parameter."""

        def results(values: Floats, covariance: Floats) -> _Plain:
            plain = _Plain(self.model, values, covariance)
            plain.df_resid = self.df_resid
            return plain

        for name in self.bse.index[self.bse.isna()]:  # statsmodels would divide by zero, and report a p-value of one
            unit = (self.params.index == name).astype(float)
            if results(unit, np.diag(unit)).t_test(r_matrix).sd.any():
                raise ValueError(
                    f"{name} is on its boundary and has no standard error, so it has no Wald test. Compare the "
                    "log-likelihoods of two fits."
                )
        values = self._estimates.values
        return results(np.where(np.isinf(values), 0.0, values), self._estimates.covariance)  # 0 * inf spoils a test

    def wald_test_terms(self, skip_single: bool = False) -> pd.DataFrame:
        """A Wald test of each term of the formula, all its columns together. `skip_single` omits those of one."""
        identity, rows, start = np.eye(len(self._estimates.names)), {}, 0
        for prefix, encoder in zip(self.model._formulas, self._encoders, strict=True):
            for term, width in zip(parse_formula(encoder.formula).terms, encoder.term_widths, strict=True):
                if width > skip_single:
                    test = self.wald_test(identity[start : start + width], scalar=True)
                    name = prefix + (str(term) if term.degree else "Intercept")
                    rows[name] = (float(test.statistic), width, float(test.pvalue))
                start += width
        return pd.DataFrame.from_dict(rows, orient="index", columns=["chi2", "df", "p_value"])

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Sequence[str] | None = None
    ) -> Any:
        """Test each category of a term against each other one, with p-values corrected for their number.

        Parameters
        ----------
        term_name : str
            A categorical term, as `wald_test_terms` names it.
        method : str or list of str
            The corrections of statsmodels' ``multipletests``. The default is Holm and Sidak's.
        alpha : float
            The chance of any false rejection.
        factor_labels : list of str, optional
            Other names for the categories.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has a row for each pair.
        """
        from statsmodels.stats.contrast import MultiCompResult, t_test_multi

        formulas = zip(self.model._formulas, self._encoders, strict=True)
        terms = {prefix + term: labels for prefix, own in formulas for term, labels in own.categories.items()}
        if not terms:
            raise ValueError("The formula has no categorical term. Test a number's coefficient with t_test.")
        check_choice("categorical term", term_name, terms)
        categories, names = terms[term_name], self._estimates.names
        spellings = [(f"{term_name}[T.{label}]", f"{term_name}[{label}]") for label in categories]
        coding = np.array([[name in own for name in names] for own in spellings], dtype=float)
        if coding.sum() < len(categories) - 1:
            raise ValueError(f"{term_name!r} has no coefficient of its own for each category. Use t_test.")
        labels = categories if factor_labels is None else list(factor_labels)
        if len(labels) != len(categories):
            raise ValueError(f"factor_labels must name each of the {len(categories)} categories.")
        pairs = list(combinations(range(len(labels)), 2))
        contrasts = np.array([coding[second] - coding[first] for first, second in pairs])
        titles = [f"{labels[second]}-{labels[first]}" for first, second in pairs]
        table = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=titles)
        return MultiCompResult(
            result_frame=table, contrasts=contrasts, term=term_name, contrast_labels=titles, term_encoding_matrix=coding
        )

    def remove_data(self) -> None:
        """Do nothing, as a fit holds no contracts."""

    @property
    def initialize(self) -> Any:
        """statsmodels' way to put other estimates into a result. A fit cannot change, so it has none."""
        raise AttributeError("A fit cannot be changed. Fit the model again.")
