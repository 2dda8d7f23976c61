"""MNE's Raw and Epochs objects as `Recording`s."""

import re
from typing import Any

import numpy as np

from eegbci_tf.data.channels import tidy_names
from eegbci_tf.data.recording import Recording
from eegbci_tf.errors import DataError, listed

# EDF and its kin carry no channel types, so MNE calls everything in them EEG.
_NOT_EEG = re.compile(
    r"[hvlr]?eog|(?<![a-z])([hv]eo|e[ck]g|emg|acc|gyro|resp|gsr|trig|marker|event|status|sti(m|\b|\d)|aux|exg\d$)"
    r"|^(counter|time|battery|c?q_)",
    re.IGNORECASE,
)
_STIM = re.compile(r"sti ?\d*|stim|trig(ger)?", re.IGNORECASE)
# Annotations that mark unusable signal or a break in it, not a cue. BrainVision adds "Comment/".
_NOT_A_CUE = re.compile(r"(Comment/)?(BAD|(?i:bad|edge)(?![a-z])|(?i:boundary$|new segment))")
# A trigger's lines do not all switch within one sample.
_GLITCH_SAMPLES = 2
MARKED_BAD = "marked bad"


def from_raw(raw: Any, name: str = "the Raw object") -> Recording:
    """A `Recording` with the events of the annotations and of the stim channel. `raw` is left as it is."""
    rows, channels, left_out = _choose_channels(raw, name)
    sfreq = raw.info["sfreq"]
    events, bad_spans = [], []
    notes = raw.annotations
    for onset, duration, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        start, code = (onset - raw.first_time) * sfreq, tidy_code(text)
        if _NOT_A_CUE.match(code):
            bad_spans.append((round(start), round(start + duration * sfreq)))
        elif code:
            events.append((round(start), code))
    triggers = _stim_events(raw)
    # Annotations made from the stim channel repeat its events with better names, so they are the default.
    repeated = triggers and {cue for cue, _ in triggers} <= {cue for cue, _ in events}
    classes = {code: code for _, code in events} if repeated else None
    events = sorted({*events, *triggers})
    return Recording(
        name,
        raw.get_data(picks=rows).astype(np.float32),
        sfreq,
        channels,
        cues=np.array([cue for cue, _ in events], dtype=int),
        codes=[code for _, code in events],
        classes=classes,
        bad_spans=bad_spans,
        left_out=left_out,
    )


def from_epochs(epochs: Any, name: str = "the Epochs object") -> Recording:
    """A `Recording` of the epochs laid end to end, with the names of `event_id` as codes."""
    rows, channels, left_out = _choose_channels(epochs, name)
    if not epochs.preload:
        # Loading drops bad epochs, which must not happen to the caller's object.
        epochs = epochs.copy()
    data = epochs.get_data(picks=rows, verbose="error").astype(np.float32)
    if len(data) == 0:
        raise DataError(f"There are no epochs in {name}: all were dropped.")
    sfreq, n_times, first = epochs.info["sfreq"], data.shape[2], round(epochs.tmin * epochs.info["sfreq"])
    code_of = {number: tidy_code(text) for text, number in epochs.event_id.items()}
    # Event samples stay at the recording's rate when epochs are decimated or resampled.
    event_sfreq = np.asarray(getattr(epochs, "_raw_sfreq", sfreq)).item()
    merely_numbered = len(data) > 1 and np.median(np.abs(np.diff(epochs.events[:, 0]))) <= 1
    return Recording(
        name,
        np.concatenate(data, axis=1),
        sfreq,
        channels,
        cues=np.arange(len(data)) * n_times - first,
        codes=[code_of.get(number, str(number)) for number in epochs.events[:, 2]],
        left_out=left_out,
        extent=(first / sfreq, (first + n_times) / sfreq),
        onsets=np.full(len(data), np.nan) if merely_numbered else epochs.events[:, 0] / event_sfreq,
    )


def tidy_code(code: object) -> str:
    """An event's text with its spaces evened out, since BrainVision pads: `S  1`."""
    return " ".join(str(code).split())


def _choose_channels(instance: Any, name: str) -> tuple[list[int], list[str], dict[str, str]]:
    """The rows to read, their names, and the reason for each that is not used by default."""
    kinds = instance.get_channel_types()
    rows = [row for row, kind in enumerate(kinds) if kind != "stim"]
    if not rows:
        raise DataError(f"There is no EEG in {name}, only the stim channels {listed(instance.ch_names)}.")
    channels = tidy_names([instance.ch_names[row] for row in rows])
    left_out = {}
    for row, channel in zip(rows, channels, strict=True):
        if kinds[row] not in ("eeg", "ecog", "seeg", "csd"):
            left_out[channel] = f"of type {kinds[row]}"
        elif _NOT_EEG.search(channel):
            left_out[channel] = "not EEG by its name"
        elif instance.ch_names[row] in instance.info["bads"]:
            left_out[channel] = MARKED_BAD
    return rows, channels, left_out


def _stim_events(raw: Any) -> list[tuple[int, str]]:
    """Each step of a stim channel to a value other than 0, as `(sample, value)`."""
    names = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    names = names or [name for name in raw.ch_names if _STIM.fullmatch(name)]
    # Neuromag files hold each trigger line apart as well as their sum.
    names = [name for name in ("STI101", "STI 014") if name in names][:1] or names
    events = []
    for name in names:
        # Not mne.find_events, which truncates what EDF has rounded, and misses a step down to another code.
        values = np.rint(np.nan_to_num(raw.get_data(picks=[raw.ch_names.index(name)])[0])).astype(np.int64)
        if name.casefold() == "status":
            # BioSemi keeps the amplifier's state above the 16 trigger bits.
            values &= 0xFFFF
        starts = np.flatnonzero(np.diff(values, prepend=values[0] - 1))
        lengths = np.diff(starts, append=len(values))
        held = np.pad(np.where(values[starts] != 0, lengths, 0), 1)
        glitch = (lengths <= _GLITCH_SAMPLES) & (np.maximum(held[:-2], held[2:]) > _GLITCH_SAMPLES)
        events += [(int(start), str(values[start])) for start in starts[~glitch] if values[start]]
    return events
