"""Gaussian Parzen windows: the naive Bayes classifier and the mutual information of Ang et al. 2012."""

from typing import Any, Self

import numpy as np
from scipy.special import entr, logsumexp, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

_VALUES_AT_ONCE = 2**22


class ParzenNaiveBayes(ClassifierMixin, BaseEstimator):
    """NBPW: naive Bayes with a kernel density of Silverman's width for each class and feature.

    Attributes:
        samples_: For each class, its training rows, `(rows, features)`.
        widths_: `(classes, features)`.
        priors_: `(classes,)`.
    """

    def fit(self, X: Any, y: Any) -> Self:
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, targets = np.unique(y, return_inverse=True)
        self.samples_ = [X[targets == index] for index in range(len(self.classes_))]
        self.priors_ = np.bincount(targets) / len(targets)
        # A class of one row has no deviation of its own, and a constant feature none at all.
        overall = np.maximum(X.std(axis=0), 1e-6)
        deviations = [rows.std(axis=0, ddof=1) if len(rows) > 1 else overall for rows in self.samples_]
        factors = [(4 / (3 * len(rows))) ** 0.2 for rows in self.samples_]
        self.widths_ = np.maximum(deviations, 1e-3 * overall) * np.array(factors)[:, None]
        return self

    def log_densities(self, X: Any) -> np.ndarray:
        """`(rows, classes, features)`: each feature's log density under each class."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        densities = np.empty((len(X), *self.widths_.shape))
        for index, (rows, width) in enumerate(zip(self.samples_, self.widths_, strict=True)):
            step = max(1, _VALUES_AT_ONCE // rows.size)
            for start in range(0, len(X), step):
                distances = (X[start : start + step, None] - rows) / width
                densities[start : start + step, index] = logsumexp(-0.5 * distances**2, axis=1)
        return densities - self._log_normalisers()

    def predict_log_proba(self, X: Any) -> np.ndarray:
        joint = self.log_densities(X).sum(axis=2) + np.log(self.priors_)
        return joint - logsumexp(joint, axis=1, keepdims=True)

    def predict_proba(self, X: Any) -> np.ndarray:
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> np.ndarray:
        likeliest = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def graph(self, X: Any) -> Any:
        """`predict_log_proba` on a TensorFlow tensor."""
        import tensorflow as tf

        densities = [
            tf.reduce_logsumexp(-0.5 * ((X[:, None] - rows) / width) ** 2, axis=1)
            for rows, width in zip(self.samples_, self.widths_, strict=True)
        ]
        joint = tf.reduce_sum(tf.stack(densities, axis=1) - self._log_normalisers(), axis=2)
        return tf.nn.log_softmax(joint + np.log(self.priors_))

    def _log_normalisers(self) -> np.ndarray:
        counts = np.array([len(rows) for rows in self.samples_])
        return np.log(counts[:, None] * self.widths_ * np.sqrt(2 * np.pi))


def mutual_information(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`(features,)`, in bits, between each column of `(trials, features)` and the labels."""
    parzen = ParzenNaiveBayes().fit(features, labels)
    posteriors = softmax(parzen.log_densities(features) + np.log(parzen.priors_)[:, None], axis=1)
    return (entr(parzen.priors_).sum() - entr(posteriors).sum(axis=1).mean(axis=0)) / np.log(2)
