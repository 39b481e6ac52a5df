"""Learn US recessions from NBER dates through 2006, then find the one of 2008."""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from phmclar_sm import PHMCLARModel

# From the quarter after each NBER peak through the trough.
RECESSIONS = [
    ("1960Q3", "1961Q1"),
    ("1970Q1", "1970Q4"),
    ("1974Q1", "1975Q1"),
    ("1980Q2", "1980Q3"),
    ("1981Q4", "1982Q4"),
    ("1990Q4", "1991Q1"),
    ("2001Q2", "2001Q4"),
    ("2008Q1", "2009Q2"),
]


def us_growth():
    """Quarterly growth of real GDP in percent, 1959-2009, and the NBER's phase."""
    gdp = macrodata.load_pandas().data["realgdp"]
    gdp.index = pd.period_range("1959Q1", periods=len(gdp), freq="Q")
    phase = pd.Series("expansion", gdp.index)
    for first, last in RECESSIONS:
        phase.loc[first:last] = "recession"
    return pd.DataFrame({"growth": 100 * np.log(gdp).diff(), "phase": phase.astype("category")})


def main():
    data = us_growth()
    res = PHMCLARModel(data["growth"], order=1, states=data["phase"].loc[:"2006Q4"]).fit()
    print(res.summary())

    print("\nProbability of recession, with no label after 2006:")
    print(res.smoothed_marginal_probabilities["recession"].loc["2007Q1":].round(2).to_string())

    scenario = ["recession", "recession", None, None]
    forecasts = {
        "no scenario": res.forecast(4),
        "two quarters of recession": res.forecast(4, future_states=scenario),
    }
    print("\nGrowth forecasts:")
    print(pd.DataFrame(forecasts).round(2))

    res.plot_regimes().savefig("recessions.png", dpi=110)
    print("\nSaved recessions.png")


if __name__ == "__main__":
    main()
