"""Replay a recession monitor on the data as published, and the dates as announced.

    python real_time.py vintages.csv labels.csv --start 1999-07 --refit 12

vintages.csv has the columns vintage and date, and one for each series, in levels:

    vintage,date,payrolls,production
    1999-08,1959-01,52408.0,34.431

labels.csv gives each date's regime, and when that became known:

    date,phase,announced
    2001-04,recession,2001-11-26

With no files it runs on statsmodels' US data, with simulated revisions and announcements.
"""

import argparse

import numpy as np
import pandas as pd
from recessions import us_economy

from phmclar_sm import PHMCLARModel, backtest


def read_growth(path, columns):
    """Read vintages of levels, and return the growth in percent within each vintage."""
    levels = pd.read_csv(path, index_col=["vintage", "date"])
    levels = levels.sort_index(key=lambda times: pd.to_datetime(times, format="mixed"))
    return 100 * np.log(levels[columns or levels.columns]).groupby("vintage").diff()


def simulate_history():
    """Return vintages of US growth whose errors fade with age, and labels a year late."""
    data = us_economy()
    errors = np.random.default_rng(0).normal(scale=0.4, size=len(data))
    vintages = {}
    for last in range(data.index.get_loc("1990Q1"), len(data)):
        ages = np.arange(last, -1, -1)
        vintages[data.index[last] + 1] = data["growth"][: last + 1] + errors[: last + 1] * 0.8**ages
    labels = data[["phase"]].assign(announced=data.index + 5)
    return pd.concat(vintages, names=["vintage", "date"]).to_frame(), labels


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("vintages", nargs="?", help="a CSV file of vintages")
    parser.add_argument("labels", nargs="?", help="a CSV file of labels")
    parser.add_argument("--columns", nargs="+", help="the series to use (default: all)")
    parser.add_argument("--start", default=0, help="the first origin (default: the first vintage)")
    parser.add_argument("--refit", type=int, default=4, help="vintages between fits (default: 4)")
    arguments = parser.parse_args()

    if arguments.vintages is None:
        print("No files were given, so the revisions and the announcements are simulated.\n")
        vintages, labels = simulate_history()
    elif arguments.labels is None:
        parser.error("a file of vintages needs a file of labels too")
    else:
        vintages = read_growth(arguments.vintages, arguments.columns)
        labels = pd.read_csv(arguments.labels, index_col="date")

    # The last vintage gives the outcomes. Only the intercepts differ between the regimes.
    latest = vintages.loc[vintages.index[-1][0]]
    model = PHMCLARModel(
        latest, states=labels["phase"], switching_ar=False, switching_variance=False
    )
    replay = backtest(
        model,
        arguments.start,
        vintages=vintages,
        announced=labels["announced"],
        refit=arguments.refit,
        disp=True,
    )

    print(f"Scores over {len(replay.nowcasts)} vintages:\n{replay.scores().round(3)}")
    print(f"\nThe calls, at a probability of 0.67:\n{replay.spells(threshold=0.67)}")
    replay.plot().savefig("real_time.png", dpi=110)
    print("\nSaved real_time.png")


if __name__ == "__main__":
    main()
