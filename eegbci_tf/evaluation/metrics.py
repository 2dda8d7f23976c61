"""Scores, and what guessing would score."""

import numpy as np
from scipy.stats import binom
from sklearn.metrics import accuracy_score, cohen_kappa_score


def score_predictions(labels: np.ndarray, predicted: np.ndarray, n_independent: int | None = None) -> dict[str, float]:
    """Accuracy, Cohen's kappa and the chance level of `(trials,)` predictions.

    `chance` is the share of the commonest class, which always naming it would score. Guessing at that
    rate reaches `chance_threshold` in at most 5% of tests of this size; above 1, no score would do.
    That size is `n_independent`, if trials come in blocks that stand or fall together.
    """
    n_trials = len(labels)
    size = n_independent or n_trials
    chance = np.unique(labels, return_counts=True)[1].max() / n_trials
    return {
        "accuracy": float(accuracy_score(labels, predicted)),
        "kappa": float(cohen_kappa_score(labels, predicted)),
        "chance": float(chance),
        "chance_threshold": float((binom.ppf(0.95, size, chance) + 1) / size),
        "n_trials": n_trials,
    }
