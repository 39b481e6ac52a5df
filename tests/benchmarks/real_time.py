"""The real-time scores of docs/howto/real_time.md, which also names the sources of the data.

    python tests/benchmarks/real_time.py FOLDER [quarterly] [monthly] [ensemble] [spread]

FOLDER holds these files, with the columns shown. Values are levels.

    gdp_vintages.csv.gz          vintage, date, gdp
    coincident_vintages.csv.gz   vintage, date, payrolls, production, income, sales
    phases_quarterly.csv         date, phase, announced
    phases_monthly.csv           date, phase, announced
    hamilton_index.csv           date, JHGDPBRINDX
    term_spread.csv              date, T10Y3MM
"""

import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.stats import mannwhitneyu

from phmclar_sm import PHMCLAREnsemble, PHMCLARModel, backtest

FOLDER = Path(sys.argv[1])
INDICATORS = ["payrolls", "production", "income", "sales"]
SHARED = {"switching_ar": False, "switching_variance": False}


def read(name, freq):
    table = pd.read_csv(FOLDER / name)
    for column in table.columns.intersection(["vintage", "date", "announced"]):
        codes, text = pd.factorize(table[column])
        table[column] = pd.PeriodIndex(text, freq=freq)[codes]
    return table.set_index([column for column in ("vintage", "date") if column in table])


def growth(levels):
    """Return the growth within each vintage, and that of the last vintage."""
    vintages = 100 * np.log(levels).groupby("vintage").diff()
    return vintages, vintages.loc[vintages.index[-1][0]]


def report(name, probability, truth):
    probability, truth = probability.dropna().align(truth.dropna().astype(bool), join="inner")
    brier = ((probability - truth) ** 2).mean()
    auc = mannwhitneyu(probability[truth], probability[~truth])[0] / truth.sum() / (~truth).sum()
    span = f"{truth.index[0]} to {truth.index[-1]}"
    print(f"{name:58}{span:20}Brier {brier:.5f}  AUC {auc:.4f}", flush=True)


def replay(name, model, truth, start, **options):
    began = time.process_time()
    result = backtest(model, start, **options)
    nowcasts = result.nowcasts["recession"]
    report(f"{name} ({time.process_time() - began:.0f} s)", nowcasts, truth)
    return nowcasts


def constant(truth):
    report("A constant guess, with hindsight", pd.Series(truth.mean(), truth.index), truth)


def quarterly():
    vintages, final = growth(read("gdp_vintages.csv.gz", "Q")["gdp"])
    phases = read("phases_quarterly.csv", "Q")
    truth = phases["phase"]["1980Q1":"2023Q3"] == "recession"
    hamilton = read("hamilton_index.csv", "Q")["JHGDPBRINDX"] / 100
    options = {"vintages": vintages[:"2023Q4"], "announced": phases["announced"]}
    for name, terms in ("Default", {}), ("Shared lags and variance", SHARED):
        model = PHMCLARModel(final, states=phases["phase"], **terms)
        nowcasts = replay(name, model, truth, "1980Q1", **options)
    truth = truth[nowcasts.index]  # no vintage ends in 1995Q4
    constant(truth)
    report("Shared lags and variance", nowcasts["2005":], truth)
    report("Hamilton's index", hamilton, truth)
    report("Hamilton's index", hamilton["2005":], truth)


def monthly_data():
    vintages, final = growth(read("coincident_vintages.csv.gz", "M")[INDICATORS])
    phases = read("phases_monthly.csv", "M")
    truth = phases["phase"]["1999-07":"2024-08"] == "recession"
    options = {"vintages": vintages[:"2024-09"], "announced": phases["announced"], "refit": 12}
    return final, phases, truth, options


def monthly():
    final, phases, truth, options = monthly_data()
    constant(truth)
    for name, terms in [
        ("Default", {}),
        ("Shared lags and variance", SHARED),
        ("Shared lags, two sub-regimes each", {"switching_ar": False, "subregimes": 2}),
        ("Order 0, t errors, two sub-regimes each", {"order": 0, "dist": "t", "subregimes": 2}),
    ]:
        model = PHMCLARModel(final, states=phases["phase"], **terms)
        replay(name, model, truth, "1999-07", **options)

    probit = {}
    for date, table in options["vintages"][INDICATORS[:2]].groupby("vintage"):
        table = table.droplevel(0)
        terms = sm.add_constant(pd.concat(map(table.shift, range(3)), axis=1).dropna())
        known = phases["phase"][phases["announced"] <= date].reindex(terms.index).dropna()
        fit = sm.Probit(known == "recession", terms.loc[known.index].to_numpy()).fit(disp=False)
        probit[terms.index[-1]] = fit.predict(terms.to_numpy()[-1:])[0]
    report("Probit on three months of payrolls and production", pd.Series(probit), truth)


def ensemble():
    final, phases, truth, options = monthly_data()
    unfitted = PHMCLAREnsemble(final, states=phases["phase"])
    return replay("Ensemble", unfitted, truth, "1999-07", **options)


def spread():
    """Forecast a recession in the latest month or the next twelve, with yearly refits."""
    vintages, _ = growth(read("coincident_vintages.csv.gz", "M")[INDICATORS[:2]])
    phases = read("phases_monthly.csv", "M")
    drivers = sm.add_constant(read("term_spread.csv", "M"))
    in_recession = (phases["phase"] == "recession").astype(float)
    truth = in_recession.rolling(13).max().shift(-12)
    truth_announced = phases["announced"].shift(-12)

    found = defaultdict(dict)
    for number, date in enumerate(pd.period_range("1999-08", "2024-09", freq="M")):
        series = vintages.loc[date].loc[drivers.index[0] :]
        now = series.index[-1]
        labels = phases["phase"][phases["announced"] <= date]
        if number % 12 == 0:
            fit = PHMCLARModel(series, states=labels, exog_tvtp=drivers, **SHARED).fit()
            known = truth[truth_announced <= date].reindex(drivers.index).dropna()
            samples = {"all months": known, "expansions": known[in_recession[known.index] == 0]}
            probits = {
                name: sm.Probit(rows, drivers.loc[rows.index]).fit(disp=False)
                for name, rows in samples.items()
            }
        filtered = fit.apply(series, states=labels, exog_tvtp=drivers)
        waiting = filtered.time_to("recession", within=12, exog_tvtp="hold")
        found["Model, the spread held"][now] = waiting["probability"].iloc[-1]
        for name, probit in probits.items():
            found[f"Probit, fitted on {name}"][now] = probit.predict(drivers.loc[[now]]).iloc[0]

    truth = truth["1999-07":"2024-08"]
    for rows in truth, truth[in_recession.reindex(truth.index) == 0]:
        print("All months:" if rows is truth else "Months of expansion only:")
        constant(rows)
        for name, probability in found.items():
            report(name, pd.Series(probability), rows)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", sm.tools.sm_exceptions.ModelWarning)
    for job in sys.argv[2:] or ["quarterly", "monthly", "ensemble", "spread"]:
        print(f"\n{job}")
        globals()[job]()
