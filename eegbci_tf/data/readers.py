"""Which reader opens a file."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from eegbci_tf.data.bnci import gdf, mat
from eegbci_tf.data.matlab import read_variables
from eegbci_tf.data.matrices import from_matrix
from eegbci_tf.data.mne_files import read_file
from eegbci_tf.data.read_options import ReadOptions
from eegbci_tf.data.recording import Recording
from eegbci_tf.data.tables import TABLE_SUFFIXES, read_table, with_events_file
from eegbci_tf.errors import DataError, listed
from eegbci_tf.files import PathLike, require_readable
from eegbci_tf.limits import require_within


def read_path(path: PathLike, options: ReadOptions, label_files: Sequence[Path] = ()) -> Iterable[Recording]:
    """The recordings in a file. Most hold one. `label_files` are the competition's, for its GDF files."""
    path = require_readable(path)
    require_within("FILE_BYTES", path.stat().st_size, f"The size of {path}")
    return [with_events_file(recording, path, options) for recording in _read(path, options, label_files)]


def _read(path: Path, options: ReadOptions, label_files: Sequence[Path]) -> list[Recording]:
    suffix = path.suffix.lower()
    if path.name.lower().endswith(TABLE_SUFFIXES):
        return [read_table(path, options)]
    if suffix == ".mat":
        return _read_mat(path, options)
    recording = read_file(path)
    if suffix == ".gdf" and gdf.is_competition_file(recording, path):
        return gdf.split_session(recording, path, label_files)
    return [recording]


def _read_mat(path: Path, options: ReadOptions) -> list[Recording]:
    variables = read_variables(path)
    if runs := mat.runs_in(variables):
        return mat.from_runs(runs, path)
    if gdf.LABEL_VARIABLE in variables:
        raise DataError(f"{path.name} holds only labels. Give it together with their recording, {path.stem}.gdf.")
    if len(variables) != 1:
        raise DataError(f"{path.name} must hold one matrix, and holds: {listed(variables) or 'nothing'}.")
    return from_matrix(np.asarray(next(iter(variables.values()))), path, options)
