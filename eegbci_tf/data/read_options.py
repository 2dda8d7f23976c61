"""`ReadOptions`: what a user says about a file that does not say it itself."""

import re
from dataclasses import dataclass, field
from typing import Any

from eegbci_tf.errors import SettingError, require_positive

VOLTS_PER_UNIT = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "nV": 1e-9}
_UNIT_OF_PREFIX = {"": "V", "m": "mV", "milli": "mV", "u": "µV", "μ": "µV", "micro": "µV", "n": "nV", "nano": "nV"}


def voltage_unit(text: str) -> str | None:
    """The key of `VOLTS_PER_UNIT` that a text such as `uV` or `microvolts` names, if any."""
    # Case folding also turns the micro sign into the Greek letter.
    match = re.fullmatch(r"(\w*?)v(olts?)?", text.strip().casefold())
    return _UNIT_OF_PREFIX.get(match[1]) if match else None


def _flag(metavar: str, text: str, kind: type = str) -> Any:
    """A field that is also an option of every command that reads recordings."""
    return field(default=None, metadata={"metavar": metavar, "help": text, "type": kind})


@dataclass(frozen=True)
class ReadOptions:
    """Keyword arguments of `eegbci_tf.load`, and flags of the commands. Each field's help says what it is.

    Attributes:
        sfreq: The rate asked for with `--sfreq`. A file that gives no clue to its own is taken to have it.
        unit: Becomes a key of `VOLTS_PER_UNIT`, however it was spelled.
    """

    sfreq: float | None = None
    rate: float | None = _flag("HZ", "The rate at which a table or matrix was recorded.", float)
    unit: str | None = _flag("UNIT", "The unit of a table or array: uV, mV or V. Default: found from the file.")

    def __post_init__(self) -> None:
        for name in ("sfreq", "rate"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        if self.unit is not None:
            if (unit := voltage_unit(str(self.unit))) is None:
                raise SettingError(f"unit must be uV, mV, V or nV, not {self.unit!r}.")
            object.__setattr__(self, "unit", unit)
