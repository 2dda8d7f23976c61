"""The saved decoder: one zip file of JSON and plain arrays, with no pickle. See docs/export.md."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegbci_tf.errors import EegbciError, FileError
from eegbci_tf.files import PathLike, atomic_output, require_readable
from eegbci_tf.version import __version__

FORMAT = "eegbci-decoder"
FORMAT_VERSION = 1
_HEADER, _ARRAYS = "decoder.json", "arrays/"


def write_decoder_file(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write atomically. The same content always gives the same bytes."""
    stamp = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    with atomic_output(path) as draft, zipfile.ZipFile(draft, "w") as archive:

        def add(name: str, content: bytes) -> None:
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)

        add(_HEADER, json.dumps({**stamp, **header}, indent=1, default=to_json).encode())
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            add(f"{_ARRAYS}{name}.npy", buffer.getvalue())


def read_decoder_file(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. Nothing in the file is run or unpacked to disk."""
    path = require_readable(path)
    if path.is_dir():
        raise FileError(f"{path} is a folder, not a decoder file. If it is a SavedModel, TensorFlow loads it.")
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read(_HEADER))
            _check_format(path, header)
            arrays = {
                name.removeprefix(_ARRAYS).removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name.startswith(_ARRAYS) and name.endswith(".npy")
            }
    except EegbciError:
        raise
    except PermissionError as error:
        raise FileError(f"Cannot read {path}: no permission.") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise damaged(path, error) from error
    return header, arrays


def describe_decoder_file(path: PathLike) -> dict[str, Any]:
    """What a saved decoder is and takes, without building it."""
    header, _ = read_decoder_file(path)
    try:
        spec = header["input"]
        return {
            "kind": "decoder",
            **{key: header[key] for key in ("recipe", "params", "classes", "format_version", "written_by")},
            **{key: spec[key] for key in ("sfreq", "n_channels", "window", "simulated")},
            "channels": spec["channels"] or [],
            "n_samples": spec["n_times"],
            "events": dict(zip(map(str, header["classes"]), header["class_counts"], strict=True)),
        }
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, error) from error


def damaged(path: PathLike, error: Exception) -> FileError:
    """The error for a file whose content makes no sense."""
    return FileError(f"{path} is cut off, damaged or not a decoder file ({error}).")


def is_decoder_file(path: PathLike) -> bool:
    """Whether `path` is meant as a saved decoder, by its extension or its content."""
    if Path(path).suffix == ".eegbci":
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return _HEADER in archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile):
        return False


def to_json(value: Any) -> Any:
    """For `json.dumps(default=...)`: NumPy's values as Python's."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be written as JSON.")


def _check_format(path: Path, header: Any) -> None:
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    if header["format_version"] > FORMAT_VERSION:
        raise FileError(
            f"{path} has format version {header['format_version']}, and this eegbci_tf ({__version__}) reads "
            f"up to {FORMAT_VERSION}. Upgrade eegbci_tf."
        )
