"""Which reader opens a file."""

from collections.abc import Iterable
from pathlib import Path

from eegbci_tf.data.matrices import from_matrix
from eegbci_tf.data.mne_files import read_file
from eegbci_tf.data.read_options import ReadOptions
from eegbci_tf.data.recording import Recording
from eegbci_tf.errors import DataError, FileError, listed
from eegbci_tf.files import PathLike, require_readable


def read_path(path: PathLike, options: ReadOptions) -> Iterable[Recording]:
    """The recordings in a file. Most hold one."""
    path = require_readable(path)
    if path.suffix.lower() == ".mat":
        return _read_mat(path, options)
    return [read_file(path)]


def _read_mat(path: Path, options: ReadOptions) -> list[Recording]:
    from scipy.io import loadmat

    try:
        variables = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    except Exception as error:
        raise FileError(f"Cannot read {path}: it is cut off, damaged or not a MATLAB file ({error}).") from error
    if len(variables) != 1:
        raise DataError(f"{path.name} must hold one matrix, and holds: {listed(variables) or 'nothing'}.")
    return from_matrix(next(iter(variables.values())), path, options)
