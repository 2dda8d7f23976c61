"""Training trials and their labels, scikit-learn's -1 for "unlabelled" among them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eegbci_tf.data.sources import parse_names
from eegbci_tf.data.trials import Trials
from eegbci_tf.decoding.input_spec import as_trials
from eegbci_tf.errors import DataError, warn


def training_trials(X: Any, y: Any, sfreq: float | None, channels: Any, *, keep_unlabelled: bool) -> Trials:
    """Checked trials of at least two classes or, with `keep_unlabelled`, of none; at the rate `sfreq`, if given."""
    trials = as_trials(X, y, sfreq, parse_names(channels))
    if trials.channels is None and trials.shape[1] > trials.shape[2]:
        raise DataError(
            f"X has the shape {trials.shape}: as (trials, channels, times), more channels than samples. Either "
            "the axes are swapped, so use X.transpose(0, 2, 1), or the window is too short. "
            "If the shape is meant, name the channels with channels=[...]."
        )
    # To a supervised recipe, -1 beside a single other label is the other half of -1 and +1.
    if keep_unlabelled or len(trials.class_counts()) > 2:
        trials = without_minus_one(trials)
    if not len(trials) or not (keep_unlabelled or trials.labelled.any()):
        raise _no_labels(trials)
    if not keep_unlabelled and not trials.labelled.all():
        warn(f"This recipe needs labels, and leaves out {(~trials.labelled).sum()} trials that have none, or -1.")
        trials = trials[trials.labelled]
    if trials.y.dtype.kind == "f" and (trials.y % 1 != 0).any():
        raise DataError("y must be class labels, but has continuous values.")
    counts = trials.class_counts()
    if len(counts) == 1:
        raise DataError(f"Training needs at least two classes, and there is only one class: {next(iter(counts))}.")
    return trials.resample(sfreq or trials.sfreq)


def without_minus_one(trials: Trials) -> Trials:
    """The trials, with those labelled -1 marked as unlabelled. A recording's own event "-1" stays a class."""
    if trials.y.dtype.kind == "U" and "-1" in (trials.events or {}).values():
        return trials
    is_minus_one = trials.y == ("-1" if trials.y.dtype.kind == "U" else -1)
    return replace(trials, labelled=trials.labelled & ~is_minus_one) if is_minus_one.any() else trials


def encode_labels(
    trials: Trials, known_classes: Callable[[], np.ndarray | None] = lambda: None
) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and `(trials,)` indices into them, with -1 for an unlabelled trial.

    `known_classes` is asked if no trial has a label.
    """
    targets = np.full(len(trials), -1)
    if trials.labelled.any():
        classes, targets[trials.labelled] = np.unique(trials.y[trials.labelled], return_inverse=True)
        return classes, targets
    if (known := known_classes()) is None:
        raise _no_labels(trials)
    return known, targets


def _no_labels(trials: Trials) -> DataError:
    return DataError("There are no labelled trials to train on." + (" Pass y." if len(trials) else ""))
