"""`eegbci info`."""

import textwrap
from typing import Annotated, Any

import typer

from eegbci_tf.cli import options, output
from eegbci_tf.errors import SettingError, listed


@options.reads_data
def info(
    data: options.Data,
    source: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="simulated, physionet, recordings, or a decoder.")
    ],
    as_json: options.Json = False,
) -> None:
    """Show what recordings or a saved decoder hold."""
    from eegbci_tf.decoding.storage import describe_decoder_file, is_decoder_file

    if any(map(is_decoder_file, source)):
        if len(source) > 1:
            raise SettingError("Give info one decoder file on its own.")
        summary, say = describe_decoder_file(source[0]), _say_decoder
    else:
        from eegbci_tf.data.sources import parse_names, read_recordings
        from eegbci_tf.data.summary import summarise

        names, chosen = parse_names(data.pop("channels", None)), data.pop("events", None)
        data.pop("window", None)
        summary, say = summarise(read_recordings(source, **data), names, chosen), _say_recordings
    if as_json:
        output.say_json(summary)
    else:
        say(summary)


def _say_recordings(summary: dict[str, Any]) -> None:
    shown_channels = None
    for entry in summary["recordings"]:
        seconds = entry["n_samples"] / entry["sfreq"]
        output.say(f"{entry['name']}: {entry['n_samples']:,} samples at {entry['sfreq']:g} Hz ({seconds:.1f} s)")
        names = "as above" if entry["channels"] == shown_channels else " ".join(entry["channels"])
        _say_field("channels", f"{len(entry['channels'])}: {names}")
        shown_channels = entry["channels"]
        if entry["left_out"]:
            _say_field("left out", listed(f"{name} ({reason})" for name, reason in entry["left_out"].items()))
        _say_field("events", _counts(entry["events"], entry["meanings"]))
    if len(summary["recordings"]) > 1:
        output.say(f"In all: {len(summary['recordings'])} recordings; events {_counts(summary['events'], {})}")


def _say_decoder(summary: dict[str, Any]) -> None:
    data = "simulated trials" if summary["simulated"] else "trials"
    output.say(f"A decoder of the recipe {summary['recipe']}, trained on {sum(summary['events'].values())} {data}")
    _say_field("classes", _counts(summary["events"], {}))
    window = " ({:g} to {:g} s after the cue)".format(*summary["window"]) if summary["window"] else ""
    _say_field("trials", f"{summary['n_samples']} samples at {summary['sfreq']:g} Hz{window}")
    _say_field("channels", f"{summary['n_channels']}: {' '.join(summary['channels']) or 'unnamed'}")
    settings = {
        name: value for name, value in summary["params"].items() if name not in ("sfreq", "channels", "verbose")
    }
    _say_field("settings", " ".join(f"{name}={_as_setting(value)}" for name, value in settings.items()))
    _say_field("format", f"{summary['format_version']}, written by eegbci_tf {summary['written_by']}")


def _as_setting(value: Any) -> str:
    if not isinstance(value, list):
        return str(value)
    return ",".join(f"({_as_setting(item)})" if isinstance(item, list) else str(item) for item in value)


def _counts(counts: dict[str, int], meanings: dict[str, str]) -> str:
    names = {code: f"{code} = {meanings[code]}" if code in meanings else code for code in counts}
    return listed((f"{names[code]} ({count})" for code, count in counts.items()), 40) or "none"


def _say_field(name: str, text: str) -> None:
    output.say(textwrap.fill(text, 100, initial_indent=f"  {name:<10}", subsequent_indent=" " * 12))
