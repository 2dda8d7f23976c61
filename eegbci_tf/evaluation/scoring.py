"""`evaluate`: held-out scores of several decoders, subject by subject."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from eegbci_tf.data.fingerprints import recognised
from eegbci_tf.data.sources import parse_names
from eegbci_tf.data.trials import Trials
from eegbci_tf.decoding.decoder import Decoder
from eegbci_tf.decoding.input_spec import as_trials, require_finite
from eegbci_tf.decoding.labels import without_minus_one
from eegbci_tf.decoding.prediction import prediction_table
from eegbci_tf.errors import DataError, SettingError, listed, unknown_name, warn
from eegbci_tf.evaluation.metrics import score_predictions
from eegbci_tf.evaluation.protocols import PROTOCOLS, Split
from eegbci_tf.files import PathLike, write_csv
from eegbci_tf.progress import progress_bar

OUTPUT_FILES = ("predictions.csv", "results.csv")
# Below this, signal is mostly eye movement and the response to the cue.
_LOWEST_SAFE_HZ = 4.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `evaluate`.

    Attributes:
        scores: A row for each recipe and subject, over all of that subject's held-out trials.
        predictions: A row for each recipe and trial.
        notes: What a reader of the scores should be told.
    """

    scores: pd.DataFrame
    predictions: pd.DataFrame
    notes: list[str]

    def summary(self) -> dict[str, dict[str, Any]]:
        """For each recipe, the means over subjects, and how many subjects beat their chance threshold."""
        return {
            str(recipe): {
                **{name: float(rows[name].mean()) for name in ("accuracy", "kappa", "chance")},
                "transductive": bool(rows["transductive"].any()),
                "n_subjects": len(rows),
                "n_above_chance": int((rows["accuracy"] >= rows["chance_threshold"]).sum()),
            }
            for recipe, rows in self.scores.groupby("recipe", sort=False)
        }

    def save(self, folder: PathLike) -> None:
        """Write results.csv and predictions.csv."""
        for name, table in zip(OUTPUT_FILES, (self.predictions, self.scores), strict=True):
            write_csv(table, Path(folder, name))


def evaluate(
    decoders: Decoder | Iterable[Decoder] | Mapping[str, Decoder],
    trials: Trials,
    protocol: str = "by-run",
    *,
    transductive: bool = False,
    verbose: bool = True,
) -> Evaluation:
    """Train a fresh copy of each decoder on each fold of each subject, and score the held-out trials.

    Args:
        decoders: Named by their recipes, unless given as `{name: decoder}`.
        trials: Unlabelled ones are not scored. Outside the test runs, a recipe may learn from them.
        protocol: "by-run".
        transductive: A recipe that learns from unlabelled trials also gets the test trials, without labels.
    """
    named = _by_name(decoders)
    if protocol not in PROTOCOLS:
        raise unknown_name("protocol", protocol, PROTOCOLS)
    if not isinstance(trials, Trials) or not trials.labelled.any():
        raise DataError("evaluate needs Trials with labels, as eegbci_tf.load returns them.")
    learners = [name for name, decoder in named.items() if decoder.learns_from_unlabelled]
    if transductive and not learners:
        raise SettingError("Transductive scoring needs a recipe that learns from unlabelled trials, such as svae.")
    if len(trials.class_counts()) > 2:
        trials = without_minus_one(trials)
    if not trials.labelled.all() and not learners:
        warn(f"Left out {(~trials.labelled).sum()} unlabelled trials, which cannot be scored.")
    rows_of = {
        subject: np.flatnonzero((trials.subject == subject) & trials.labelled)
        for subject in dict.fromkeys(trials.subject[trials.labelled].tolist())
    }
    # Whatever can be refused is refused before the first of many trainings.
    splits = {subject: _checked_split(trials[rows], protocol, named) for subject, rows in rows_of.items()}

    scores, tables = [], []
    n_fits = len(named) * sum(len(split.folds) for split in splits.values())
    with progress_bar(n_fits, "evaluating", "fit", show=verbose) as bar:
        for name, decoder in named.items():
            for subject, split in splits.items():
                bar.set_postfix_str(f"{name}, subject {subject}", refresh=False)
                unlabelled = trials[(trials.subject == subject) & ~trials.labelled]
                marks = {"simulated": trials.simulated, "transductive": transductive and name in learners}
                table = _held_out_predictions(
                    decoder, trials[rows_of[subject]], unlabelled, split, marks["transductive"], bar
                )
                table.insert(0, "recipe", name)
                tables.append(table.assign(**marks))
                score = score_predictions(table["label"].to_numpy(str), table["predicted"].to_numpy(str))
                setting = {"n_folds": len(split.folds), "protocol": protocol, **marks}
                scores.append({"recipe": name, "subject": subject, **score, **setting})
    notes = _split_notes(splits) + _setting_notes(named, trials)
    if transductive:
        notes.append(
            f"The scores of {listed(learners)} are transductive: the test trials were in training, without their "
            "labels. They do not show how a decoder does on trials recorded after it was trained."
        )
    return Evaluation(pd.DataFrame(scores), pd.concat(tables, ignore_index=True), notes)


def held_out_score(decoder: Decoder, trials: Trials, predicted: np.ndarray) -> dict[str, float] | None:
    """The score of a trained decoder's predictions, over the labelled trials that are new to it.

    `None` if those have fewer than two of its classes.
    """
    seen = decoder.seen_in_training(trials)
    if seen.any():
        warn(f"The decoder was trained on {seen.sum()} of these {len(trials)} trials; they are not scored.")
    if n_unlabelled := (decoder.seen_in_training(trials, unlabelled=True) & ~seen).sum():
        warn(f"The decoder saw {n_unlabelled} of these trials in training, without labels: a score is transductive.")
    labels = trials.y.astype(str)
    known = trials.labelled & np.isin(labels, decoder.classes_.astype(str))
    if (foreign := trials.labelled & ~known).any():
        warn(f"Trials labelled {listed(np.unique(labels[foreign]))} are not scored: the decoder has no such class.")
    scored = known & ~seen
    return score_predictions(labels[scored], predicted[scored]) if len(set(labels[scored])) > 1 else None


def _by_name(decoders: Any) -> dict[str, Decoder]:
    if isinstance(decoders, Mapping):
        return dict(decoders)
    decoders = [decoders] if isinstance(decoders, Decoder | str) else list(decoders)
    if not decoders or not all(isinstance(decoder, Decoder) for decoder in decoders):
        raise SettingError("evaluate takes decoders, as make_decoder returns them.")
    named = {decoder.recipe: decoder for decoder in decoders}
    if len(named) < len(decoders):
        raise SettingError("Two decoders have the same recipe. Pass them as {name: decoder}.")
    return named


def _checked_split(trials: Trials, protocol: str, decoders: dict[str, Decoder]) -> Split:
    for decoder in decoders.values():
        decoder.check_params()
        try:
            require_finite(as_trials(trials, None, None, parse_names(decoder.channels)))
        except DataError as error:
            raise DataError(f"Subject {trials.subject[0]}: {error}") from error
    split, fingerprints = PROTOCOLS[protocol](trials), trials.fingerprints()
    if n_copies := sum(recognised(fingerprints[test], fingerprints[training]).sum() for training, test in split.folds):
        raise DataError(
            f"Subject {trials.subject[0]}: {n_copies} test trials are copies of training trials, so the score "
            "would be too good to be true. Remove the copies."
        )
    return split


def _held_out_predictions(
    decoder: Decoder, trials: Trials, unlabelled: Trials, split: Split, transductive: bool, bar: Any
) -> pd.DataFrame:
    tables = []
    for fold, (training, test) in enumerate(split.folds, start=1):
        parts = [trials[training]]
        if transductive:
            parts += [unlabelled, replace(trials[test], y=None)]
        elif decoder.learns_from_unlabelled:
            test_runs = set(zip(trials.session[test], trials.run[test], strict=True))
            elsewhere = [run not in test_runs for run in zip(unlabelled.session, unlabelled.run, strict=True)]
            parts.append(unlabelled[np.flatnonzero(elsewhere)])
        fitted = clone(decoder).set_params(verbose=False).fit(Trials.concatenate(parts))
        tables.append(prediction_table(fitted, trials[test]).assign(fold=fold))
        bar.update()
    return pd.concat(tables, ignore_index=True)


def _split_notes(splits: dict[Any, Split]) -> list[str]:
    subjects_of: dict[str, list[Any]] = {}
    for subject, split in splits.items():
        for note in split.notes:
            subjects_of.setdefault(note, []).append(subject)
    return [
        note if len(subjects) == len(splits) else f"Subject {listed(subjects)}: {note}"
        for note, subjects in subjects_of.items()
    ]


def _setting_notes(decoders: dict[str, Decoder], trials: Trials) -> list[str]:
    if trials.simulated:
        return ["The data is simulated: these scores say nothing about real EEG."]
    if slow := [name for name, decoder in decoders.items() if _lowest_hz(decoder) < _LOWEST_SAFE_HZ]:
        return [
            f"The band of {listed(slow)} reaches below {_LOWEST_SAFE_HZ:g} Hz, where eye movements towards "
            "the cue can give the class away. The score may measure gaze, not imagery."
        ]
    return []


def _lowest_hz(decoder: Decoder) -> float:
    params = decoder.get_params()
    edges = params.get("bands", params.get("band", np.inf))
    return 0 if edges is None else np.min(edges)
