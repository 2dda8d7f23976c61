"""Any file that MNE reads, with checks for damage that MNE would pass over."""

import re
import warnings
from pathlib import Path

import mne

from eegbci_tf.data.mne_objects import from_epochs, from_raw
from eegbci_tf.data.recording import Recording
from eegbci_tf.errors import EegbciError, FileError, warn
from eegbci_tf.files import PathLike, require_readable

# MNE only warns of these, and returns the part of the file that is left.
_CUT_OFF = re.compile(r"Invalid tag with only|tag directory missing|does not match the file size")
_MARKERS_PAST_END = re.compile(r"Omitted \d+ annotation")
# Of no consequence here: file naming, metadata that is not used, and a last event that overhangs.
_HARMLESS = re.compile(
    r"naming conventions|Limited \d+ annotation|(high|low)pass|measurement date|head radius|coordinate|montage"
    r"|duplicates for: \{'EEG'\}",
    re.IGNORECASE,
)


def read_file(path: PathLike) -> Recording:
    """Read a continuous recording, or epochs in a FIF file."""
    path = require_readable(path)
    suffix = path.suffix.lower()
    if path.is_dir() and suffix not in (".mff", ".ds", ".mefd"):
        raise FileError(f"{path} is a folder. Name the recordings in it, such as {path / '*.edf'}.")
    unfinished = suffix in (".edf", ".bdf") and _check_edf(path)
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            if path.name.lower().endswith((".fif", ".fif.gz")) and mne.what(path) == "epochs":
                recording = from_epochs(mne.read_epochs(path), path.name)
            else:
                recording = from_raw(mne.io.read_raw(path, preload=True), path.name)
    except (EegbciError, MemoryError):
        raise
    except Exception as error:
        # MNE's many readers raise nearly every kind of exception on a damaged file.
        raise _unreadable(path, error) from error

    for message in dict.fromkeys(str(item.message) for item in caught if item.category is RuntimeWarning):
        # BrainVision's data file states no length; only its markers show that some is missing.
        if (_CUT_OFF.search(message) and not unfinished) or (suffix == ".vhdr" and _MARKERS_PAST_END.match(message)):
            raise FileError(f"The recording {path} is cut off: {message} Copy or download it again.")
        if not _HARMLESS.search(message):
            warn(f"{path.name}: {message}")
    return recording


def _unreadable(path: Path, error: Exception) -> FileError:
    detail = " ".join(str(error).split())[:200] or type(error).__name__
    if detail.startswith("Unsupported file type"):
        return FileError(
            f"Cannot read {path}: MNE has no reader for {path.suffix or 'files with no extension'}. "
            "It reads .edf, .bdf, .gdf, .vhdr, .set and .fif, among others."
        )
    if isinstance(error, OSError) and error.errno is not None:
        return FileError(f"Cannot read {path}: {detail}")
    return FileError(f"Cannot read {path}: it is cut off, damaged or not what its name says ({detail}).")


def _check_edf(path: Path) -> bool:
    """Compare an EDF or BDF file's size with its header. Returns whether the header leaves it open."""
    try:
        with path.open("rb") as file:
            header = file.read(256)
            header_size, n_records, n_signals = (
                int(header[184:192]),
                int(header[236:244]),
                int(header[252:256]),
            )
            file.seek(256 + 216 * n_signals)
            samples = sum(int(file.read(8)) for _ in range(n_signals))
    except (ValueError, OSError) as error:
        cause = error if isinstance(error, OSError) and error.errno != 22 else ValueError("no valid header")
        raise _unreadable(path, cause) from error
    expected = header_size + n_records * samples * (3 if path.suffix.lower() == ".bdf" else 2)
    if path.stat().st_size < expected:
        raise FileError(
            f"The recording {path} is cut off: it has {path.stat().st_size:,} of the {expected:,} bytes that "
            "its header states. Copy or download it again."
        )
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        warn(f"{path.name} is marked as discontinuous. If it has gaps, events after them are misplaced.")
    # A recorder that was not stopped properly leaves the count at -1, or too low.
    return path.stat().st_size > expected
