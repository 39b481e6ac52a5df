"""The ensemble beside a random forest and a single model. Name studies to run only those.

python tests/benchmarks/ensemble.py [accuracy] [size]
"""

import common  # noqa: F401  # isort: skip

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from labels import machines, pacific, some
from paper import GENERATOR
from recessions import us_economy
from sklearn.ensemble import RandomForestClassifier

from phmclar_sm import PHMCLAREnsemble, PHMCLARModel, PHMCLARProcess

PERSISTENT = PHMCLARProcess([[0.98, 0.02], [0.02, 0.98]], [0.3, -0.3], [0.6, 0.6], 1)
N_DRAWS = 3


def forest(y, labels):
    """A random forest on each row, its neighbours, and centred means and deviations."""
    y = pd.DataFrame(y)
    sequences = y.index.get_level_values(0) if y.index.nlevels > 1 else np.zeros(len(y))
    by_sequence = y.groupby(sequences)
    columns = [y, by_sequence.shift(1).fillna(y), by_sequence.shift(-1).fillna(y)]
    for width in (5,) if len(y) < 2000 else (5, 25):
        window = by_sequence.rolling(width, center=True, min_periods=1)
        columns += [window.mean(), window.std().fillna(0)]
    features = np.hstack(columns)
    is_labelled = labels.notna().to_numpy()
    fitted = RandomForestClassifier(random_state=0).fit(features[is_labelled], labels[is_labelled])
    return pd.DataFrame(fitted.predict_proba(features), y.index, fitted.classes_)


def simulated(process, n_rows, seed=0):
    data = process.simulate(n_rows, rng=seed).dropna()
    return data["y"], data["state"]


def cases():
    """The series, its true regimes, the share to label and the model's order, by name."""
    economy = us_economy().iloc[1:]
    health, stage = machines()
    return {
        "US growth and unemployment": (economy.drop(columns="phase"), economy["phase"], 0.2, 1),
        "Pacific temperature": (*pacific(), 0.05, 1),
        "Simulated wear": (health.loc[:29], stage.loc[:29], 0.01, 2),
        "Persistent AR(1)": (*simulated(PERSISTENT, 1000), 0.1, 1),
        "The paper's generator": (*simulated(GENERATOR, 1000), 0.1, 2),
    }


def score(probabilities, truth):
    is_true = truth.to_numpy()[:, None] == probabilities.columns.to_numpy()
    return {
        "error": (probabilities.idxmax(axis=1) != truth).mean(),
        "brier": np.square(probabilities - is_true).sum(axis=1).mean() / 2,
        "confidence": probabilities.max(axis=1).mean(),
    }


def accuracy():
    """Scores on the unlabelled rows, as means over several draws of the labels."""
    for name, (y, truth, share, order) in cases().items():
        truth = truth.astype(str)
        scores = {}
        for seed in range(N_DRAWS):
            labels = some(truth, share, seed)
            found = PHMCLAREnsemble(y, states=labels).fit()
            model = PHMCLARModel(y, order=order, states=labels).fit(cov_type="none")
            tables = {
                "ensemble": found.smoothed_marginal_probabilities,
                "forest": forest(y, labels),
                "model": model.smoothed_marginal_probabilities,
            }
            hidden = tables["model"].index.intersection(labels.index[labels.isna()])
            for method, table in tables.items():
                scores[method, seed] = score(table.loc[hidden], truth[hidden])
            scores["ensemble", seed]["held-out error"] = found.scores().loc["ensemble", "error"]
        means = pd.DataFrame(scores).T.groupby(level=0).mean()
        print(f"{name}, {len(y)} rows, {share:.0%} labelled\n{means.round(3)}\n", flush=True)


def size():
    """Processor time, and the process's peak memory. Run it alone, for the second to be right."""
    for n_rows in 1000, 100_000, 1_000_000:
        y, truth = simulated(PERSISTENT, n_rows)
        labels = some(truth, 0.01 if n_rows > 1000 else 0.1, 0)
        start = time.process_time()
        PHMCLAREnsemble(y, states=labels).fit()
        elapsed = time.process_time() - start
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{n_rows:,} rows: {elapsed:.0f} s, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in sys.argv[1:] or ["accuracy"]:
        {"accuracy": accuracy, "size": size}[study]()
