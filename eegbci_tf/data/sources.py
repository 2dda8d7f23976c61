"""`load`: from a data set's name, paths or MNE objects to `Trials`."""

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import mne

from eegbci_tf.data import physionet, simulator
from eegbci_tf.data.cutting import cut_trials
from eegbci_tf.data.events import Events
from eegbci_tf.data.mne_objects import from_epochs, from_raw
from eegbci_tf.data.read_options import ReadOptions
from eegbci_tf.data.readers import read_path
from eegbci_tf.data.recording import Recording
from eegbci_tf.data.trials import Trials, Window
from eegbci_tf.errors import DataError, FileError, SettingError, listed, unknown_name
from eegbci_tf.files import PathLike

DATA_SETS = ("simulated", "physionet")
Numbers = int | str | Iterable[int]


def load(
    source: Any,
    *,
    subjects: Numbers | None = None,
    runs: Numbers | None = None,
    task: str | None = None,
    window: Window | None = None,
    events: Events | None = None,
    channels: str | Sequence[str] | None = None,
    sfreq: float | None = None,
    data_dir: PathLike | None = None,
    difficulty: float | None = None,
    seed: int = 0,
    **reading: Any,
) -> Trials:
    """Read recordings and cut them into unfiltered trials.

    Args:
        source: "physionet" or "simulated"; or a path, an MNE Raw or an MNE Epochs, or a list of them.
        subjects, runs: Numbers, or text such as "1-12,15".
        task: For a data set, such as "left-right" or "four-class".
        window: Seconds after the cue. By default 0.5 to 4, or all of each epoch.
        events: `{code: label}`, a list of codes, or "T1=left,T2=right". By default a data set's
            classes, or all of a file's events.
        channels: Names, in the order wanted. By default the EEG channels that are not marked bad.
        sfreq: The rate to resample to. By default the commonest among the recordings.
        data_dir: Where data sets are kept. By default `EEGBCI_DATA`, or the user's cache folder.
        difficulty, seed: For the simulator; see `simulate`.
        reading: What a file does not say itself, such as its `rate`; see `ReadOptions`.
    """
    recordings = read_recordings(
        source,
        subjects=subjects,
        runs=runs,
        task=task,
        data_dir=data_dir,
        difficulty=difficulty,
        seed=seed,
        sfreq=sfreq,
        **reading,
    )
    return cut_trials(recordings, window=window, events=events, channels=parse_names(channels), sfreq=sfreq)


def read_recordings(
    source: Any,
    *,
    subjects: Numbers | None = None,
    runs: Numbers | None = None,
    task: str | None = None,
    data_dir: PathLike | None = None,
    difficulty: float | None = None,
    seed: int = 0,
    **reading: Any,
) -> Iterator[Recording]:
    """The continuous recordings of a source, one at a time. `load` describes the arguments."""
    subjects, runs = parse_numbers("subjects", subjects), parse_numbers("runs", runs)
    items, options = _as_items(source), ReadOptions(**reading)
    name = data_set_name(items)
    if difficulty is not None and name != "simulated":
        raise SettingError("difficulty is a setting of the source 'simulated' only.")
    if name == "simulated":
        difficulty = simulator.DEFAULT_DIFFICULTY if difficulty is None else difficulty
        return simulator.simulate_runs(subjects, runs, task, difficulty=difficulty, seed=seed)
    if name == "physionet":
        return physionet.read_physionet(subjects, runs, task, data_dir)
    return _read_items(items, subjects, runs, task, options)


def data_set_name(source: Any) -> str | None:
    """The data set that `source` names, or `None` if it is files or objects."""
    items = _as_items(source)
    names = [item for item in items if isinstance(item, str) and item in DATA_SETS]
    if names and len(items) > 1:
        raise SettingError(f"The data set {names[0]} cannot be combined with other sources.")
    return names[0] if names else None


def parse_numbers(name: str, value: Numbers | None) -> list[int] | None:
    """Distinct numbers in the order given, from a number, several, or text such as "1-12,15"."""
    if value is None:
        return None
    chosen: list[int] = []
    for item in value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]:
        text = str(item) if isinstance(item, str | numbers.Integral) else ""
        match = re.fullmatch(r"\s*(\d{1,6})\s*(?:-\s*(\d{1,6})\s*)?", text)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span:
            raise SettingError(f"{name} must be numbers or rising ranges, such as 1-12,15; got {value!r}.")
        chosen += span
    if not chosen:
        raise SettingError(f"{name} is empty.")
    return list(dict.fromkeys(chosen))


def parse_names(names: str | Sequence[str] | None) -> list[str] | None:
    """Channel names from a list, or from text such as "C3,Cz,C4"."""
    if names is None:
        return None
    parsed = [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if not parsed or not all(parsed):
        raise SettingError(f"channels must be names, such as C3,Cz,C4; got {names!r}.")
    return parsed


def _as_items(source: Any) -> list[Any]:
    single = isinstance(source, str | os.PathLike | mne.io.BaseRaw | mne.BaseEpochs)
    return list(source) if isinstance(source, list | tuple | Iterator) and not single else [source]


def _read_items(
    items: list[Any], subjects: list[int] | None, runs: list[int] | None, task: str | None, options: ReadOptions
) -> Iterator[Recording]:
    """Each recording is a run. It is subject 1's unless its name says otherwise."""
    taken: set[tuple[Any, Any, int]] = set()
    kept: list[tuple[Any, int]] = []
    for recording in (recording for item in items for recording in _read_item(item, options)):
        physionet.identify(recording)
        if task is not None:
            physionet.assign_task(recording, task)
        _identify_bids(recording)
        recording.subject = 1 if recording.subject is None else recording.subject
        run = 1 if recording.run is None else recording.run
        while (recording.subject, recording.session, run) in taken:
            run += 1
        recording.run = run
        taken.add((recording.subject, recording.session, run))
        if (subjects is None or recording.subject in subjects) and (runs is None or run in runs):
            kept.append((recording.subject, run))
            yield recording
    for kind, wanted, column in (("subject", subjects, 0), ("run", runs, 1)):
        if missing := [number for number in wanted or () if number not in {pair[column] for pair in kept}]:
            held = sorted(f"subject {subject} run {run}" for subject, _, run in taken)
            raise SettingError(f"No recording given is of {kind} {listed(missing)}. They are: {listed(held)}.")


def _read_item(item: Any, options: ReadOptions) -> Iterable[Recording]:
    if isinstance(item, mne.BaseEpochs):
        return [from_epochs(item)]
    if isinstance(item, mne.io.BaseRaw):
        # The file's name may tell the subject and the run.
        files = [Path(name).name for name in item.filenames if name]
        return [from_raw(item, files[0]) if len(files) == 1 else from_raw(item)]
    if not isinstance(item, str | os.PathLike):
        raise DataError(
            f"Cannot load a {type(item).__name__}. Give a data set's name, paths or MNE objects; "
            "for an array use Trials(X, y, sfreq)."
        )
    if isinstance(item, str) and re.fullmatch(r"[\w-]+", item) and not os.path.lexists(item):
        raise FileError(f"The file {item} does not exist. {unknown_name('data set', item, DATA_SETS)}")
    return read_path(item, options)


def _identify_bids(recording: Recording) -> None:
    """Take the subject, session and run from a name such as `sub-03_ses-b_run-2_eeg.edf`."""
    for entity, attribute in (("sub", "subject"), ("ses", "session"), ("run", "run")):
        match = re.search(rf"(?:^|_){entity}-([A-Za-z0-9]+)", recording.name)
        if match and (match[1].isdecimal() or entity != "run"):
            setattr(recording, attribute, int(match[1]) if match[1].isdecimal() else match[1])
