"""Section II: how alike time points are within a class, and between classes."""

import numpy as np
import pandas as pd

from eegbci_tf.data.trials import Trials
from eegbci_tf.errors import DataError


def similarity_matrix(trials: Trials) -> pd.DataFrame:
    """`(classes, classes)`: the mean Pearson correlation, across the channels, of two different time points.

    The mean is over all pairs within a subject, and then over the subjects.
    """
    if trials.shape[1] < 2 or len(trials.class_counts()) < 2:
        raise DataError("Similarity needs at least two channels and two classes.")
    matrices = []
    for subject in np.unique(trials.subject[trials.labelled]):
        own = trials[(trials.subject == subject) & trials.labelled]
        classes = list(own.class_counts())
        # A correlation is the product of two unit vectors, so all pairs' sum is the product of their sums.
        sums, counts = np.zeros((len(classes), own.shape[1])), np.zeros(len(classes))
        for trial, label in zip(own.X, own.y.tolist(), strict=True):
            varying = trial[:, np.ptp(trial, axis=0) > 0]
            centred = varying - varying.mean(axis=0, dtype=np.float64)
            sums[classes.index(label)] += (centred / np.linalg.norm(centred, axis=0)).sum(axis=1)
            counts[classes.index(label)] += centred.shape[1]
        with_itself = np.diag(counts)
        means = (sums @ sums.T - with_itself) / np.maximum(np.outer(counts, counts) - with_itself, 1)
        matrices.append(pd.DataFrame(means, classes, classes))
    return pd.concat(matrices).groupby(level=0).mean().sort_index(axis=1)


def similarity_table(matrix: pd.DataFrame) -> pd.DataFrame:
    """Table I: the matrix, each class's `self` and `cross` similarity, their `difference`, and three summary rows.

    `difference` is the paper's PD as a fraction: self minus cross, over self.
    """
    own = np.diag(matrix)
    cross = (matrix.sum(axis=1) - own) / (matrix.count(axis=1) - 1)
    measures = pd.DataFrame({"self": own, "cross": cross, "difference": (own - cross) / own})
    table = pd.concat([matrix, measures], axis=1)
    summary = {"range": table.max() - table.min(), "average": table.mean(), "std": table.std(ddof=0)}
    return pd.concat([table, pd.DataFrame(summary.values(), list(summary))])
