"""What recordings hold, for `eegbci info`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from eegbci_tf.data import quality
from eegbci_tf.data.channels import channel_key, match_channels
from eegbci_tf.data.events import Events, labels_for, parse_events
from eegbci_tf.data.recording import Recording
from eegbci_tf.errors import listed, warn


def summarise(
    recordings: Iterable[Recording], channels: Sequence[str] | None = None, events: Events | None = None
) -> dict[str, Any]:
    """Totals over the recordings, with each one's own figures under "recordings". Faults are warned of."""
    wanted = None if events is None else parse_events(events)
    entries = [_describe(recording, channels, wanted) for recording in recordings]
    first = entries[0]
    if len(rates := sorted({entry["sfreq"] for entry in entries})) > 1:
        warn(f"The recordings differ in rate: {listed(f'{rate:g} Hz' for rate in rates)}.")
    if len({frozenset(map(channel_key, entry["channels"])) for entry in entries}) > 1:
        warn("The recordings differ in their channels; those of the first are shown.")
    totals = sum((Counter(entry["events"]) for entry in entries), Counter[str]())
    return {
        "kind": "recordings",
        "sfreq": first["sfreq"],
        "channels": first["channels"],
        "n_samples": sum(entry["n_samples"] for entry in entries),
        "events": dict(sorted(totals.items())),
        "simulated": any(entry["simulated"] for entry in entries),
        "recordings": entries,
    }


def _describe(recording: Recording, channels: Sequence[str] | None, wanted: dict[str, str] | None) -> dict[str, Any]:
    rows = match_channels(channels or recording.eeg_channels, recording.channels, recording.name)
    names = [recording.channels[row] for row in rows]
    labels = labels_for(recording, wanted)
    counts = Counter(labels[code] or "?" for code in recording.codes if code in labels)
    if not counts:
        warn(f"{recording.name} has no {'matching ' if recording.codes else ''}events.")
    if names:
        _warn_of_faults(recording.name, recording.signal[rows], names)
    else:
        warn(f"{recording.name} has no EEG channels.")
    return {
        "name": recording.name,
        "subject": recording.subject,
        "session": recording.session,
        "run": recording.run,
        "sfreq": recording.sfreq,
        "channels": names,
        "left_out": {name: reason for name, reason in recording.left_out.items() if name not in names},
        "n_samples": recording.n_samples,
        "events": dict(sorted(counts.items())),
        "meanings": {code: meaning for code, meaning in recording.meanings.items() if code in counts},
        "simulated": recording.simulated,
    }


def _warn_of_faults(name: str, signal: np.ndarray, channels: list[str]) -> None:
    finite = np.isfinite(signal).all(axis=1)
    if not finite.all():
        warn(f"{name} has NaN or infinite values in: {listed(np.array(channels)[~finite])}.")
    if not finite.any():
        return
    spread = quality.channel_spread(signal[None, finite])
    if (flat := quality.flat_channels(spread)).any():
        warn(f"{name} has flat channels: {listed(np.array(channels)[finite][flat])}.")
    if message := quality.scale_warning(quality.typical_amplitude(spread)):
        warn(f"{name}: {message}")
