"""Finished tasks on disk, under keys of everything that decides their outcome."""

import hashlib
import inspect
import json
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from eegbci_tf.data.identity import digest, file_checksum
from eegbci_tf.data.trials import Trials
from eegbci_tf.evaluation.tasks import Outcome, Task
from eegbci_tf.files import PathLike, atomic_output, require_readable

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = (
    *("tensorflow", "keras", "neural-structured-learning", "tensorflow-probability", "xgboost", "xgboost-cpu"),
    *("numpy", "scipy", "scikit-learn", "mne", "pyriemann"),
)
# With a recipe's own folder, all that a task runs. The readers are not among it: their output is in the key.
_SHARED_CODE = (
    *("preprocessing/*.py", "decoding/*.py", "evaluation/tasks.py", "evaluation/probes.py", "evaluation/gaze.py"),
    *("evaluation/time_points.py", "data/trials.py", "data/pipeline.py", "data/resampling.py", "data/quality.py"),
)


class DataKeys:
    """Keys of sets of trials. Each trial is read for it once."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._of_trial: dict[int, bytes] = {}

    def of(self, task: Task) -> str:
        """A key of the signal, labels and origin of the task's trials, whatever else the study holds."""
        trials = self._trials
        parts = [hashlib.sha256(b"".join(map(self._trial_key, rows.tolist()))).hexdigest() for rows in task.parts]
        return digest([parts, trials.sfreq, trials.channels, trials.window, trials.shape[1:]])

    def _trial_key(self, row: int) -> bytes:
        if row not in self._of_trial:
            trials = self._trials
            origin = [str(getattr(trials, name)[row]) for name in ("y", "subject", "session", "run", "onset")]
            self._of_trial[row] = hashlib.sha256(repr(origin).encode() + trials.X[row].tobytes()).digest()
        return self._of_trial[row]


def task_key(task: Task, data_key: str) -> str:
    """A key of the task's data, settings, code and libraries."""
    params = {name: _setting(value) for name, value in task.decoder.get_params().items() if name != "verbose"}
    settings: list[Any] = [params, task.epochs, task.points and asdict(task.points), task.probes]
    settings += [file_checksum(require_readable(path)) for path in task.decoder.files_read()]
    return digest([data_key, settings, code_key(type(task.decoder)), library_versions()])


@cache
def library_versions() -> dict[str, str]:
    """The installed ones of the libraries that a score depends on."""
    versions = {}
    for name in _LIBRARIES:
        if found := next(iter(metadata.distributions(name=name)), None):
            versions[name] = found.version
    return versions


@cache
def code_key(recipe: type) -> str:
    """A key of the code behind a recipe, so that a mended one never shows the faulty one's results."""
    files = {path for pattern in _SHARED_CODE for path in _PACKAGE.glob(pattern)}
    texts = [recipe.__qualname__]
    for ancestor in recipe.__mro__:
        package, _, module = ancestor.__module__.partition(".")
        if package == _PACKAGE.name:
            files |= {*(_PACKAGE / module.partition(".")[0]).glob("*.py")} - {*_PACKAGE.glob("*/experiment*.py")}
        elif package not in ("sklearn", "abc", "builtins"):
            texts.append(_source_of(ancestor))
    return digest([texts, [path.read_text(encoding="utf-8") for path in sorted(files)]])


def _source_of(user_class: type) -> str:
    """Its module's text; or, as in a notebook, what its methods were compiled to."""
    try:
        return Path(inspect.getfile(user_class)).read_text(encoding="utf-8")
    except (OSError, TypeError, ValueError):
        return repr([_compiled(member.__code__) for member in vars(user_class).values() if inspect.isfunction(member)])


def _compiled(code: Any) -> Any:
    return [code.co_code, code.co_names, [_compiled(item) if inspect.iscode(item) else item for item in code.co_consts]]


def _setting(value: Any) -> Any:
    """A JSON value that changes whenever `value` does. An unknown object's text at worst never matches again."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_setting(item) for item in value]
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    return value if value is None or isinstance(value, str | float | bool) else repr(value)


class Store:
    """A folder with a JSON file for each finished task."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).expanduser()

    def read(self, key: str) -> Outcome | None:
        """`None` if the task has not finished, or its file is damaged."""
        try:
            stored = json.loads((self.folder / f"{key}.json").read_bytes())
            return stored["outcome"] if stored["checksum"] == digest([key, stored["outcome"]]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, key: str, task: Task, outcome: Outcome) -> None:
        stored = {"task": task.label, "checksum": digest([key, outcome]), "outcome": outcome}
        with atomic_output(self.folder / f"{key}.json") as draft:
            draft.write_text(json.dumps(stored), encoding="utf-8")
