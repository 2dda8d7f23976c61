"""The file in which the typed text outlives the program."""

import json
from typing import Any, Self

from filelock import FileLock, Timeout

from eegbci_tf.errors import FileError
from eegbci_tf.files import PathLike, atomic_output, reading, require_writable

FORMAT, FORMAT_VERSION = "eegbci-speller-text", 1


class TextFile:
    """A speller's state as JSON, replaced atomically. Use it with `with`, which keeps a second speller out."""

    def __init__(self, path: PathLike) -> None:
        self.path = require_writable(path)
        target = self.path.resolve()
        self._lock = FileLock(target.with_name(f".{target.name}.lock"), timeout=0, thread_local=False)

    def __enter__(self) -> Self:
        try:
            self._lock.acquire()
        except Timeout as error:
            raise FileError(f"Another speller types into {self.path}. Stop it, or give --text-file.") from error
        except OSError as error:
            raise FileError(f"Cannot write beside {self.path}: {error.strerror}. Give --text-file.") from error
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def read(self) -> dict[str, Any] | None:
        """The saved state, if there is one. Any other file is refused, and so never overwritten."""
        if not self.path.exists() or self.path.stat().st_size == 0:
            return None
        with reading(self.path, "the speller's text; it is left as it is, so give another --text-file"):
            saved = json.loads(self.path.read_bytes())
            if saved["format"] != FORMAT:
                raise ValueError("another format")
            if saved["format_version"] > FORMAT_VERSION:
                raise FileError(
                    f"{self.path} has format version {saved['format_version']}, and this eegbci_tf reads up to "
                    f"{FORMAT_VERSION}. Upgrade eegbci_tf."
                )
            if not isinstance(saved["speller"]["text"], str):
                raise ValueError("no text")
        return saved["speller"]

    def write(self, state: dict[str, Any]) -> None:
        saved = {"format": FORMAT, "format_version": FORMAT_VERSION, "speller": state}
        with atomic_output(self.path) as draft:
            # What a person says is theirs alone to read.
            draft.touch(0o600)
            draft.write_bytes(json.dumps(saved, ensure_ascii=False).encode(errors="backslashreplace"))
