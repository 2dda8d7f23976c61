"""Protocols: how one subject's trials are split into training and test trials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from eegbci_tf.data.trials import Trials
from eegbci_tf.errors import DataError, listed

N_BLOCKS = 5
# Training trials keep this far from a test block of the same run, as neighbouring signal is alike.
GAP_SECONDS = 2.0


@dataclass(frozen=True)
class Split:
    """Folds as `(training, test)` indices, and what a reader of their score should be told."""

    folds: list[tuple[np.ndarray, np.ndarray]]
    notes: list[str]


def by_run(trials: Trials) -> Split:
    """Hold out each run in turn, so that every trial is tested once.

    Runs that share no class, such as PhysioNet's left/right and fists/feet runs, are held out side by
    side, so that a test fold has every class. A run with no other of its kind is split into blocks.
    """
    runs = _runs(trials)
    classes = np.unique(trials.y)
    has_class = np.array([np.isin(classes, trials.y[rows]) for rows in runs], dtype=int)
    n_kinds, kind_of_run = connected_components(has_class @ has_class.T)
    kinds = [[rows for rows, kind in zip(runs, kind_of_run, strict=True) if kind == k] for k in range(n_kinds)]
    n_folds = max(map(len, kinds))
    if n_folds == 1:
        n_folds = min(N_BLOCKS, len(trials))

    notes = []
    if n_kinds > 1:
        notes.append(
            "Some classes were recorded in different runs, so whatever differs between runs, such as "
            "electrode contact, can tell them apart too."
        )
    lone_runs = [kind[0] for kind in kinds if len(kind) == 1]
    if lone_runs:
        which = "There is only one run" if len(runs) == 1 else f"Only one run holds {_labels(trials, lone_runs)}"
        gap = f"with a gap of {GAP_SECONDS:g} s"
        if np.isnan(trials.onset[np.concatenate(lone_runs)]).any():
            gap = "in the order given. Onsets are unknown, so no gap is kept, and trials that overlap would leak"
        notes.append(
            f"{which}, so it is split into {n_folds} contiguous blocks {gap}. "
            "That is easier than a new run, and the score may be optimistic."
        )
    parts = [np.array_split(kind[0], n_folds) if len(kind) == 1 else kind for kind in kinds]
    folds = []
    for fold in range(n_folds):
        test = np.sort(np.concatenate([kind[fold] for kind in parts if fold < len(kind)]))
        training = np.setdiff1d(np.arange(len(trials)), test)
        for rows in lone_runs:
            training = np.setdiff1d(training, _neighbours(trials, rows, np.intersect1d(rows, test)))
        if test.size:
            folds.append((training, test))
    return Split(folds, notes + _check_classes(trials, folds))


PROTOCOLS: dict[str, Callable[[Trials], Split]] = {"by-run": by_run}


def _runs(trials: Trials) -> list[np.ndarray]:
    """Each run's trials, in time order."""
    keys = list(zip(trials.session.tolist(), trials.run.tolist(), strict=True))
    runs = [np.flatnonzero([key == run for key in keys]) for run in sorted(set(keys))]
    return [rows[np.argsort(trials.onset[rows], kind="stable")] for rows in runs]


def _neighbours(trials: Trials, rows: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Those of `rows` whose windows come within the gap of a test trial's. None, if onsets are unknown."""
    distance = np.abs(trials.onset[rows, None] - trials.onset[test])
    return rows[(distance < trials.shape[2] / trials.sfreq + GAP_SECONDS).any(axis=1)]


def _labels(trials: Trials, runs: list[np.ndarray]) -> str:
    return listed(np.unique(trials.y[np.concatenate(runs)]))


def _check_classes(trials: Trials, folds: list[tuple[np.ndarray, np.ndarray]]) -> list[str]:
    classes, unseen = np.unique(trials.y), set()
    if len(classes) < 2:
        raise DataError(f"Subject {trials.subject[0]} has only one class, {classes[0]}; a score needs two.")
    for training, _ in folds:
        missing = np.setdiff1d(classes, trials.y[training])
        if len(classes) - len(missing) < 2:
            raise DataError(
                f"Subject {trials.subject[0]} cannot be scored by run: one fold has no training trials of "
                f"{listed(missing)}. Each class must occur in several runs, or throughout a single one."
            )
        unseen.update(missing.tolist())
    return [f"In some folds no training trial has the class {listed(sorted(unseen))}."] if unseen else []
