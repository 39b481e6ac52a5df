"""The ensemble's summary, and the reasons to doubt a fit."""

import numpy as np
import pandas as pd

from .._common.checks import listed
from .._inputs.dataset import Dataset
from .._report.rendering import Summary, Table
from .fitting import FittedEnsemble
from .scores import ENSEMBLE, MOST_COMMON, NEAREST

_SCORE_HEADINGS = ["error", "balanced error", "Brier"]
_MAX_LISTED_REGIMES = 10


def _label_counts(fitted: FittedEnsemble) -> list[int]:
    rows = fitted.training.rows
    return np.bincount(rows.labels[rows.labelled], minlength=rows.n_labels).tolist()


def baseline_warnings(fitted: FittedEnsemble) -> list[str]:
    """Return a message if the fit does no better than a guess, by its error or its Brier score."""
    scores = fitted.combinations["smoothing"].scores
    own = scores.loc[ENSEMBLE]
    guess = scores.loc[MOST_COMMON]
    if own["error"] < guess["error"] and own["brier"] < guess["brier"]:
        return []
    return [
        "On held-out labels the ensemble does no better than the most common label: its error is "
        f"{own['error']:.1%} against {guess['error']:.1%}, and its Brier score {own['brier']:.3f} "
        f"against {guess['brier']:.3f}. Either the series say little of the regimes, or the labels "
        "are too few to show it. Label rows in more spells of each regime, or add other series."
    ]


def _score_cells(scores: pd.Series) -> list[str]:
    return [f"{scores['error']:.1%}", f"{scores['balanced_error']:.1%}", f"{scores['brier']:.3f}"]


def build_summary(
    fitted: FittedEnsemble, dataset: Dataset, weights: pd.DataFrame, title: str | None
) -> Summary:
    """Build the summary of results for ``dataset``, which may differ from the one fitted."""
    scores = fitted.combinations["smoothing"].scores
    headline = Table(
        [[name, *_score_cells(scores.loc[name])] for name in (ENSEMBLE, MOST_COMMON, NEAREST)],
        "PHMC-LAR Ensemble Results" if title is None else title,
        ["On held-out labels", *_SCORE_HEADINGS],
    )
    member_rows = [
        [name, *_score_cells(scores.loc[name])[::2], *(f"{share:.2f}" for share in shares)]
        for name, shares in zip(weights.index, weights.to_numpy())
    ]
    headings = ["Member", "error", "Brier", "smoothing weight", "filtering weight"]

    rows = fitted.training.rows
    regimes = dataset.names.regimes
    counts = _label_counts(fitted)
    by_regime = [f"{count:,} of {listed([regime])}" for regime, count in zip(regimes, counts)]
    sample = f"Fitted to {len(rows):,} rows of {rows.values.shape[1]} series"
    if len(rows.offsets) > 2:
        sample += f" in {len(rows.offsets) - 1:,} sequences"
    sample += f", with {sum(counts):,} labels"
    if len(regimes) <= _MAX_LISTED_REGIMES:
        sample += f": {', '.join(by_regime)}"
    notes = [f"{sample}.", "The scores are rough if the labels are few, or lie in few spells."]
    if dataset is not fitted.training.dataset:
        notes.append("The scores and weights are those of that fit, and not of the present data.")
    single = [regime for regime, count in zip(regimes, counts) if count == 1]
    if single:
        notes.append(f"{listed(single)} has one label, which the others cannot predict.")
    return Summary([headline, Table(member_rows, "", headings)], notes + baseline_warnings(fitted))
