"""Limits on what is read, so that a damaged or hostile file is refused before it fills the memory."""

import os
from typing import Literal

from eegbci_tf.errors import FileError, SettingError

Limit = Literal["FILE_BYTES", "UNPACKED_BYTES", "CHANNELS", "LINE_BYTES"]
# Each is replaced by the environment variable EEGBCI_MAX_<name>.
DEFAULTS: dict[Limit, int] = {
    "FILE_BYTES": 16 * 10**9,
    "UNPACKED_BYTES": 16 * 10**9,
    "CHANNELS": 2048,
    "LINE_BYTES": 10**6,
}


def limit(name: Limit) -> int:
    """The limit in force."""
    text = os.environ.get(f"EEGBCI_MAX_{name}")
    try:
        value = DEFAULTS[name] if not text else int(float(text))
    except (ValueError, OverflowError):
        value = 0
    if value < 1:
        raise SettingError(f"EEGBCI_MAX_{name} must be a number above 0, such as {DEFAULTS[name]}; got {text!r}.")
    return value


def require_within(name: Limit, value: int, what: str) -> None:
    """Raise a `FileError` if `value` is over the limit. `what` starts the message: "The size of a.csv"."""
    if value > limit(name):
        unit = " bytes" if name.endswith("BYTES") else ""
        raise FileError(
            f"{what} is {value:,}{unit}, over the limit of {limit(name):,}. "
            f"If that is right, raise it with the environment variable EEGBCI_MAX_{name}."
        )


def require_unpacked(size: int, path: os.PathLike[str]) -> None:
    """Raise a `FileError` if a file's content would take more than the limit in memory."""
    require_within("UNPACKED_BYTES", size, f"The unpacked size of {os.fspath(path)}")
