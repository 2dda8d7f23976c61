"""Which of a recording's events become trials, and with what labels."""

from collections.abc import Iterable, Mapping
from typing import Any

from eegbci_tf.data.mne_objects import tidy_code
from eegbci_tf.data.recording import Recording
from eegbci_tf.data.trials import UNLABELLED
from eegbci_tf.errors import DataError, SettingError, listed, warn

Events = str | Mapping[Any, Any] | Iterable[Any]


def parse_events(events: Events) -> dict[str, str]:
    """`{code: label}` from a mapping, a list of codes, or text such as `T1=left,T2=right`.

    A code on its own is its own label, and the label `?` makes unlabelled trials.
    """
    if isinstance(events, str):
        pairs: list[Any] = [item.rsplit("=", 1) if "=" in item else (item, item) for item in events.split(",")]
    elif not isinstance(events, Iterable):
        pairs = [(events, events)]
    else:
        pairs = list(events.items()) if isinstance(events, Mapping) else [(code, code) for code in events]
    labels: dict[str, str] = {}
    for code, label in pairs:
        code, label = tidy_code(code), tidy_code("?" if label is None else label)
        if not code or not label:
            raise SettingError(f"Events must look like T1=left,T2=right; got {events!r}.")
        label = UNLABELLED if label == "?" else label
        if labels.setdefault(code, label) != label:
            raise SettingError(f"The event {code} is given two labels: {labels[code]} and {label}.")
    if not labels:
        raise SettingError("No events are named. They must look like T1=left,T2=right.")
    return labels


def labels_for(recording: Recording, events: Mapping[str, str] | None) -> dict[str, str]:
    """`{code: label}` for those of the recording's codes that become trials. A meaning may name a code."""
    codes = recording.event_counts()
    if events is None:
        return dict(recording.classes or {code: code for code in codes})
    labels = {}
    for code in codes:
        key = code if code in events else recording.meanings.get(code)
        if key is not None and key in events:
            labels[code] = events[key]
    return labels


def describe_events(recording: Recording) -> str:
    """The codes found, with their counts and any known meanings."""
    found = [
        f"{code}{f' = {recording.meanings[code]}' if code in recording.meanings else ''} ({count})"
        for code, count in recording.event_counts().items()
    ]
    return listed(found, 30) or "none"


class MeaningCheck:
    """Catches a code that is read as one class where the data set says that it is another."""

    def __init__(self) -> None:
        self._first_use: dict[tuple[str, str], tuple[str, str]] = {}

    def __call__(self, recording: Recording, labels: Mapping[str, str]) -> None:
        for code, label in labels.items():
            meaning = recording.meanings.get(code)
            if meaning is None or label == UNLABELLED:
                continue
            first_meaning, first_name = self._first_use.setdefault((code, label), (meaning, recording.name))
            if meaning != first_meaning:
                raise DataError(
                    f"{code} means {first_meaning} in {first_name} but {meaning} in {recording.name}, so it "
                    "cannot be one class. Choose the classes with --task, or by meaning: "
                    f"--events {first_meaning},{meaning}."
                )
            if label != meaning and label in ("left", "right", "fists", "feet") and recording.name == first_name:
                warn(f"{code} means {meaning} in {recording.name}, but is being labelled {label}.")
