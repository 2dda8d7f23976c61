"""A BDF+ file that is whole after every fraction of a second. The libraries write one only once it has ended."""

import os
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import Self

import numpy as np

from eegbci_tf.errors import DataError, FileError, listed
from eegbci_tf.files import PathLike, require_writable

# BioSemi's range, which holds every headset's. A step is 1/32 µV.
_MICROVOLTS, _STEPS = 262143, 262143 * 32
_NOTE_SAMPLES, _COUNT_AT = 64, 236
_RECORD_SECONDS = (0.125, 0.2, 0.25, 0.5)
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


class BdfWriter:
    """Appends samples and annotations to a new file. Use it with `with`.

    Args:
        equipment: One word for the header.

    Attributes:
        n_samples: How many it has been given.
    """

    def __init__(self, path: PathLike, sfreq: float, channels: Sequence[str], equipment: str = "X") -> None:
        self.path, self._sfreq, self._channels, self._equipment = require_writable(path), sfreq, channels, equipment
        if unfit := [name for name in channels if len(name) > 16 or not (name.isascii() and name.isprintable())]:
            raise DataError(f"A BDF file's channel names have at most 16 ASCII characters, unlike {listed(unfit)}.")
        whole = [seconds for seconds in _RECORD_SECONDS if round(seconds * sfreq, 6).is_integer()]
        self._length = max(1, round((whole or _RECORD_SECONDS)[0] * sfreq))
        self._seconds = round(self._length / sfreq, 6)
        self._pending = np.empty((len(channels), 0))
        self._notes = deque[bytes]()
        self.n_samples = self._n_records = 0

    def __enter__(self) -> Self:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("xb", buffering=0)
        except FileExistsError as error:
            raise FileError(
                f"{self.path} exists, and a recording is never overwritten. Choose another name."
            ) from error
        except OSError as error:
            raise FileError(f"Cannot write {self.path}: {error.strerror}.") from error
        self._put(self._header())
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._file:
            if kind is not FileError and (self._pending.shape[1] or self._notes):
                # Records are whole, so the last is filled up. A further one is for notes that did not fit.
                self.append(np.full((len(self._channels), self._length - self._pending.shape[1]), np.nan))
                while any(b"BAD" not in note for note in self._notes):
                    self.append(np.full((len(self._channels), self._length), np.nan))
        if not self._n_records:
            self.path.unlink()

    def append(self, samples: np.ndarray) -> None:
        """Add `(channels, times)` in volts. What the format cannot hold becomes 0, in a span marked bad."""
        self._pending = np.hstack([self._pending, samples])
        self.n_samples += samples.shape[1]
        while self._pending.shape[1] >= self._length:
            record, self._pending = self._pending[:, : self._length], self._pending[:, self._length :]
            self._write_record(record)

    def annotate(self, sample: int, text: str, n_samples: int = 0) -> None:
        """Mark a moment or a span that has passed, in up to 64 bytes. It goes into the next record."""
        self._notes.append(self._note(sample, text, n_samples))

    def _note(self, sample: int, text: str, n_samples: int) -> bytes:
        step = self._seconds / self._length
        return f"+{sample * step:.6f}\x15{n_samples * step:.6f}\x14{text}\x14\0".encode()

    def _write_record(self, volts: np.ndarray) -> None:
        steps = np.rint(volts * (1e6 * _STEPS / _MICROVOLTS))
        fits = np.abs(steps) <= _STEPS
        notes = f"+{self._n_records * self._seconds:.6f}\x14\x14\0".encode()
        if (bad := np.flatnonzero(~fits.all(axis=0))).size:
            notes += self._note(self._n_records * self._length + bad[0], "BAD missing", bad[-1] + 1 - bad[0])
        has_notes = bool(self._notes)
        while self._notes and len(notes) + len(self._notes[0]) <= 3 * _NOTE_SAMPLES:
            notes += self._notes.popleft()
        digits = np.ascontiguousarray(np.where(fits, steps, 0), "<i4").view(np.uint8).reshape(-1, 4)[:, :3]
        self._put(digits.tobytes() + notes.ljust(3 * _NOTE_SAMPLES, b"\0"), n_records=1, sync=has_notes)

    def _put(self, content: bytes, n_records: int = 0, *, sync: bool = False) -> None:
        """The count follows the record, so the header never states more than there is."""
        try:
            self._file.seek(0, os.SEEK_END)
            while content:
                content = content[self._file.write(content) :]
            self._n_records += n_records
            self._file.seek(_COUNT_AT)
            self._file.write(f"{self._n_records:<8}".encode())
            if sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise FileError(f"Cannot write {self.path}: {error.strerror}. What it holds so far is kept.") from error

    def _header(self) -> bytes:
        now, n_signals = datetime.now(), len(self._channels) + 1
        start = f"Startdate {now:%d}-{_MONTHS.split()[now.month - 1]}-{now:%Y} X X {self._equipment}"
        general = [
            *(("BIOSEMI", 7), ("X X X X", 80), (start, 80), (f"{now:%d.%m.%y%H.%M.%S}", 16)),
            *((256 * (n_signals + 1), 8), ("BDF+C", 44), (0, 8), (f"{self._seconds:g}", 8), (n_signals, 4)),
        ]
        # Name, transducer, unit, physical and digital range, filter, samples in a record, and a reserved field.
        widths = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
        signals = [
            *(
                (name, "", "uV", -_MICROVOLTS, _MICROVOLTS, -_STEPS, _STEPS, "", self._length, "")
                for name in self._channels
            ),
            ("BDF Annotations", "", "", -1, 1, -(2**23), 2**23 - 1, "", _NOTE_SAMPLES, ""),
        ]
        by_field = [(signal[index], width) for index, width in enumerate(widths) for signal in signals]
        return b"\xff" + "".join(f"{value:<{width}}" for value, width in [*general, *by_field]).encode("ascii")
