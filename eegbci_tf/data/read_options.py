"""`ReadOptions`: what a user says about a file that does not say it itself."""

from dataclasses import dataclass, field
from typing import Any

from eegbci_tf.errors import require_positive


def _flag(metavar: str, text: str, kind: type = str) -> Any:
    """A field that is also an option of every command that reads recordings."""
    return field(default=None, metadata={"metavar": metavar, "help": text, "type": kind})


@dataclass(frozen=True)
class ReadOptions:
    """Keyword arguments of `eegbci_tf.load`, and flags of the commands. Each field's help says what it is.

    Attributes:
        sfreq: The rate asked for with `--sfreq`. A file that gives no clue to its own is taken to have it.
    """

    sfreq: float | None = None
    rate: float | None = _flag("HZ", "The rate at which a table or matrix was recorded.", float)

    def __post_init__(self) -> None:
        for name in ("sfreq", "rate"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
