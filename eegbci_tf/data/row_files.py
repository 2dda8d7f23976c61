"""The files behind a `LazyArray`.

They are read, not mapped: every touched page of a memory map counts as the process's memory.
"""

import math
import operator
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from eegbci_tf.data.lazy import Array, LazyArray, Read, parts
from eegbci_tf.errors import FileError


class OpenFile:
    """A file that stays open while it is referred to, so that deleting or replacing it harms no reader."""

    def __init__(self, handle: IO[bytes], folder: Path, path: Path | None = None) -> None:
        self.handle, self.folder, self.path = handle, folder, path
        self._lock = threading.Lock()
        weakref.finalize(self, handle.close)

    @classmethod
    def at(cls, path: Path) -> "OpenFile":
        try:
            return cls(path.open("rb", buffering=0), path.parent, path)
        except OSError as error:
            raise FileError(f"Cannot open the cached trials {path}: {error.strerror}. Load them again.") from error

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenFile.at, (self.path,)

    def array(self, offset: int, shape: tuple[int, ...], dtype: Any) -> LazyArray:
        """The values that lie in C order from `offset` on."""
        return LazyArray(_Rows(self, offset, shape, np.dtype(dtype)), shape, dtype, self.folder)

    def read_into(self, block: np.ndarray, offset: int) -> None:
        if hasattr(os, "preadv"):
            # Forked processes share the file's position, and this does not use it.
            n_read = os.preadv(self.handle.fileno(), [block.data], offset)
        else:
            with self._lock:
                self.handle.seek(offset)
                n_read = self.handle.readinto(block.data)  # type: ignore[attr-defined]
        if n_read != block.nbytes:
            raise FileError(f"The cached trials in {self.path or self.folder} were cut off in use. Load them again.")


class _Rows:
    def __init__(self, file: OpenFile, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.file, self.offset, self.shape, self.dtype = file, offset, shape, dtype

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        block = np.empty((len(rows), *self.shape[1:]), self.dtype)
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        for place, row in enumerate(rows.tolist()):
            self.file.read_into(block[place : place + 1], self.offset + row * row_bytes)
        return block

    def __reduce__(self) -> tuple[Any, ...]:
        if self.file.path is None:
            # Another process cannot open a file that has no name.
            return partial, (operator.getitem, self(np.arange(self.shape[0])))
        return _Rows, (self.file, self.offset, self.shape, self.dtype)


class Scratch:
    """A temporary file of arrays. It has no name, so it goes with its last reader, even after a crash.

    Args:
        folder: Where to put it. If that cannot be written, it goes to the system's temporary folder.
    """

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = OpenFile(tempfile.TemporaryFile(dir=folder, buffering=0), folder)  # noqa: SIM115
        except OSError:
            self._file = OpenFile(tempfile.TemporaryFile(buffering=0), Path(tempfile.gettempdir()))  # noqa: SIM115

    def add(self, blocks: Iterable[np.ndarray]) -> Any:
        """Write one or more blocks `(trials, ...)`, and return them as one array."""
        handle, n_trials = self._file.handle, 0
        offset = handle.seek(0, os.SEEK_END)
        for block in blocks:
            n_trials += len(block)
            rest = np.ascontiguousarray(block).reshape(-1).view(np.uint8).data
            try:
                while rest:
                    rest = rest[handle.write(rest) :]
            except OSError as error:
                raise FileError(
                    f"Cannot keep trials on disk in {self._file.folder}: {error.strerror}. "
                    "Free some space, name another folder with EEGBCI_CACHE, or raise EEGBCI_MEMORY_MB."
                ) from error
        return self._file.array(offset, (n_trials, *block.shape[1:]), block.dtype)


def computed(function: Read, X: Array) -> Any:
    """`function(X)`, now and a few trials at a time; into a temporary file if `X` is lazy."""
    if isinstance(X, LazyArray):
        return Scratch(X.folder).add(function(X[rows]) for rows in parts(X))
    result = None
    for rows in parts(X):
        block = function(X[rows])
        if result is None:
            result = np.empty((len(X), *block.shape[1:]), block.dtype)
        result[rows] = block
    return result
