"""Are we in a recession, and how likely is one within a year?

It learns from the NBER's dates through 2006, and then finds the recession of 2008.
"""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from phmclar_sm import PHMCLARModel, spell_labels

PEAKS_AND_TROUGHS = [  # by the NBER
    ("1960Q2", "1961Q1"),
    ("1969Q4", "1970Q4"),
    ("1973Q4", "1975Q1"),
    ("1980Q1", "1980Q3"),
    ("1981Q3", "1982Q4"),
    ("1990Q3", "1991Q1"),
    ("2001Q1", "2001Q4"),
    ("2007Q4", "2009Q2"),
]


def us_economy():
    """Growth of real GDP in percent, the change in unemployment, and the phase; 1959-2009."""
    table = macrodata.load_pandas().data.set_axis(pd.period_range("1959Q1", "2009Q3", freq="Q"))
    spells = {"recession": PEAKS_AND_TROUGHS}
    return pd.DataFrame(
        {
            "growth": 100 * np.log(table["realgdp"]).diff(),
            "unemployment": table["unemp"].diff(),
            "phase": spell_labels(table.index, spells, otherwise="expansion", closed="right"),
        }
    )


def main():
    data = us_economy()
    res = PHMCLARModel(data["growth"], order=1, states=data["phase"].loc[:"2006Q4"]).fit()
    print(res.summary())

    chances = {
        "with hindsight": res.smoothed_marginal_probabilities["recession"],
        "at the time": res.filtered_marginal_probabilities["recession"],
        "within a year": res.time_to("recession", within=4)["probability"],
    }
    print("\nProbability of recession, with no label after 2006:")
    print(pd.DataFrame(chances).loc["2007Q1":].round(2))

    scenario = ["recession", "recession", None, None]
    forecasts = {
        "no scenario": res.forecast(4),
        "two quarters of recession": res.forecast(4, future_states=scenario),
    }
    print("\nGrowth forecasts:")
    print(pd.DataFrame(forecasts).round(2))

    res.plot_regimes(truth=data["phase"].loc["2007Q1":]).savefig("recessions.png", dpi=110)
    print("\nSaved recessions.png")


if __name__ == "__main__":
    main()
