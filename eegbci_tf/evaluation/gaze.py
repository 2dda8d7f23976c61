"""Slow frontal activity, which is mostly the eyes, and what it says about the labels."""

import re

import numpy as np
from scipy.signal import butter, sosfiltfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from eegbci_tf.data.channels import channel_key
from eegbci_tf.data.trials import Trials

SLOW_HZ = 4.0
_NEAR_THE_EYES = re.compile(r"fp[12z]|af[3478]|f(7|8|9|10)|.*eog.*")
# For a montage such as BCI IV 2a's, which has nothing nearer.
_FRONTAL = re.compile(r"(af|ft|fc|f)(z|\d+)")
_BIN_SECONDS = 0.25
_MOST_TRIALS = 200


def frontal_rows(channels: list[str] | None) -> list[int]:
    """The channels nearest to the eyes; none if the names do not tell."""
    keys = [channel_key(name) for name in channels or ()]
    for pattern in (_NEAR_THE_EYES, _FRONTAL):
        if rows := [row for row, key in enumerate(keys) if pattern.fullmatch(key)]:
            return rows
    return []


def slow_part(X: np.ndarray, sfreq: float) -> np.ndarray:
    """`(..., times)` below `SLOW_HZ`, without its mean."""
    X = X - X.mean(axis=-1, keepdims=True, dtype=np.float64)
    if sfreq <= 2 * SLOW_HZ:
        return X
    return sosfiltfilt(butter(4, SLOW_HZ, fs=sfreq, output="sos"), X, padtype="even", padlen=X.shape[-1] - 1)


def predict_from_gaze(training: Trials, test: Trials) -> np.ndarray:
    """`(test trials,)` labels from LDA on the course of the slow frontal activity alone."""
    classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5)
    return classifier.fit(_course(training), training.y).predict(_course(test))


def spread_over_scalp(training: Trials, test: Trials) -> np.ndarray:
    """`(trials, channels, times)`: the part of the test trials that their slow frontal activity explains."""
    rows = frontal_rows(test.channels)
    sample = training[:: -(-len(training) // _MOST_TRIALS)]
    slow = np.concatenate(slow_part(np.nan_to_num(sample.X), test.sfreq), axis=1)
    weights = np.linalg.lstsq(slow[rows].T, slow.T, rcond=None)[0].T
    return (weights @ _slow_frontal(test)).astype(np.float32)


def _slow_frontal(trials: Trials) -> np.ndarray:
    """`(trials, frontal channels, times)`. Each trial keeps its level against the others, as a held gaze shifts it."""
    frontal = trials.X[:, frontal_rows(trials.channels)]
    levels = frontal.mean(axis=-1, keepdims=True, dtype=np.float64)
    return slow_part(frontal, trials.sfreq) + levels - levels.mean(axis=0)


def _course(trials: Trials) -> np.ndarray:
    """`(trials, features)`. Blinks move all frontal channels alike, and are evened out by their mean."""
    slow = _slow_frontal(trials)
    if slow.shape[1] > 1:
        slow -= slow.mean(axis=1, keepdims=True)
    n_bins = max(2, round(slow.shape[2] / trials.sfreq / _BIN_SECONDS))
    return np.hstack([part.mean(axis=-1) for part in np.array_split(slow, n_bins, axis=-1)]) * 1e6
