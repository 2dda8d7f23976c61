"""`eegbci predict`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eegbci_tf.cli import options, output
from eegbci_tf.decoding.quiet_tensorflow import start_tensorflow
from eegbci_tf.files import write_csv

if TYPE_CHECKING:
    from eegbci_tf.decoding.decoder import Decoder

_RECORDING_BYTES = 10_000


@options.reads_data
def predict(
    data: options.Data,
    file: options.DecoderFile,
    source: options.Source,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The table to write, a row for each trial.")],
    as_json: options.Json = False,
) -> None:
    """Apply a decoder to recordings, cut into trials as its training data was."""
    from eegbci_tf.decoding.matching_trials import load_for
    from eegbci_tf.decoding.prediction import prediction_table
    from eegbci_tf.evaluation.scoring import held_out_score

    options.require_output(out, [file, *source], "a .csv file of predictions", _is_replaceable)
    decoder = _open_decoder(file)
    trials = load_for(decoder, source, **data)
    output.status(f"Read {trials}.")
    table = prediction_table(decoder, trials)
    score = held_out_score(decoder, trials, table["predicted"].to_numpy(str))
    simulated = trials.simulated
    write_csv(table.assign(simulated=simulated), out)

    if as_json:
        output.say_json({"out": str(out), "n_trials": len(table), "simulated": simulated, "score": score})
        return
    output.say(f"Wrote {len(table)} predictions to {out}.")
    if score is not None:
        # Not "held-out": only the user knows how close these trials are to the training data.
        output.say(output.describe_score(score, simulated, kind="labelled"))


def _is_replaceable(path: Path) -> bool:
    """A .csv file, unless it is long enough to be a recording and holds no predictions."""
    with path.open("rb") as file:
        head = file.read(_RECORDING_BYTES)
    return path.suffix.lower() == ".csv" and (len(head) < _RECORDING_BYTES or b",predicted," in head[:100])


def _open_decoder(file: Path) -> "Decoder":
    from eegbci_tf.recipes import load_decoder, saved_recipe

    if saved_recipe(file).uses_tensorflow:
        start_tensorflow()
    return load_decoder(file)
