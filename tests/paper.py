"""The generator of Dama and Sinoquet's experiments, and the Stata cases that statsmodels ships."""

import numpy as np
from reproduce_paper import GENERATOR
from statsmodels.tsa.regime_switching.tests import test_markov_regression as stata

from phmclar_sm import PHMCLARModel

__all__ = ["GENERATOR", "stata_cases", "stata_figures"]


def stata_cases():
    """Our model for each of statsmodels' test classes, by the name of that class."""
    rate, drivers = np.array(stata.fedfunds), np.column_stack([stata.ogap, stata.inf])
    pooled = {"switching_variance": False}
    return {
        "TestFedFundsConst": PHMCLARModel(rate, 2, 0, **pooled),
        "TestFedFundsConstL1": PHMCLARModel(rate, 2, 1, **pooled),
        "TestFedFundsConstL1Exog": PHMCLARModel(rate[3:], 2, 1, exog=drivers[3:], **pooled),
        "TestFedFundsConstL1Exog3": PHMCLARModel(rate[3:], 3, 1, exog=drivers[3:], **pooled),
        "TestAreturnsConstL1Variance": PHMCLARModel(stata.areturns, 2, 1),
        "TestMumpspcNoconstL1Variance": PHMCLARModel(stata.mumpspc, 2, 1, trend="n"),
    }


def stata_figures(name):
    case = getattr(stata, name)
    case.setup_class()
    return case.true
