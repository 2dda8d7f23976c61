"""The public interface as JSON. `python tests/interface.py` adds today's to released_interface.json, at a release."""

import inspect
import json
from pathlib import Path

import typer

import eegbci_tf
from eegbci_tf.cli.main import app

RELEASED = Path(__file__).with_name("released_interface.json")


def arguments(function):
    """Positional ones carry their place, which must not move either."""
    parameters = inspect.signature(function).parameters.values()
    return [f"{place}:{p.name}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.name for place, p in enumerate(parameters)]


def commands(group=None, path="eegbci"):
    group = group or typer.main.get_command(app)
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, f"{path} {name}")


def current():
    found = {}
    for name in eegbci_tf.__all__:
        value = getattr(eegbci_tf, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = [] if is_error else arguments(value)
        for member, function in vars(value).items() if inspect.isclass(value) else ():
            if not member.startswith("_") and inspect.isfunction(function):
                found[f"{name}.{member}"] = arguments(function)
    for recipe in eegbci_tf.recipe_names():
        found[f"recipe {recipe}"] = sorted(eegbci_tf.make_decoder(recipe).get_params())
    for path, command in commands():
        found[path] = [flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag[0] == "-"]
    return found


if __name__ == "__main__":
    kept = json.loads(RELEASED.read_text()) if RELEASED.exists() else {}
    for name, words in current().items():
        kept[name] = " ".join(dict.fromkeys([*kept.get(name, "").split(), *words]))
    RELEASED.write_text(json.dumps(kept, indent=0) + "\n")
