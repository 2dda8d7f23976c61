"""`eegbci evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eegbci_tf.cli import options, output
from eegbci_tf.cli.quiet_tensorflow import start_tensorflow
from eegbci_tf.errors import unknown_name
from eegbci_tf.files import require_writable

if TYPE_CHECKING:
    from eegbci_tf.evaluation.scoring import Evaluation


@options.reads_data
def evaluate(
    data: options.Data,
    recipes: Annotated[str, typer.Argument(metavar="RECIPE[,RECIPE]", help="Such as nsl-eegnet,eegnet,tangent.")],
    source: options.Source,
    protocol: Annotated[str, typer.Option(metavar="NAME", help="How trials are held out.")] = "by-run",
    out: Annotated[Path, typer.Option(metavar="DIR", help="For results.csv.")] = Path("eegbci-results"),
    transductive: Annotated[
        bool, typer.Option("--transductive", help="Let svae train on the test trials too, without their labels.")
    ] = False,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Score recipes on runs that they were not trained on, subject by subject."""
    from eegbci_tf.data.sources import load
    from eegbci_tf.evaluation import scoring
    from eegbci_tf.evaluation.protocols import PROTOCOLS

    decoders = options.make_decoders(recipes.split(","), settings, seed)
    if protocol not in PROTOCOLS:
        raise unknown_name("protocol", protocol, PROTOCOLS)
    for name in scoring.OUTPUT_FILES:
        require_writable(out / name)
    trials = load(source, **data)
    output.status(f"Read {trials}.")
    if any(decoder.uses_tensorflow for decoder in decoders.values()):
        start_tensorflow()
    result = scoring.evaluate(decoders, trials, protocol, transductive=transductive)
    result.save(out)

    if as_json:
        setting = {
            "protocol": protocol,
            "simulated": trials.simulated,
            "notes": result.notes,
            "out": str(out),
        }
        output.say_json({"recipes": result.summary(), "scores": result.scores.to_dict("records"), **setting})
        return
    output.say(f"Held-out accuracy, {protocol}{', on simulated data' if trials.simulated else ''}:\n")
    _say_scores(result)
    output.say("\n* Better than guessing (binomial test, p < 0.05). Chance is the share of the commonest class.")
    for note in result.notes:
        output.say(f"Note: {note}")
    output.say(f"Wrote {out / 'results.csv'} and {out / 'predictions.csv'}.")


def _say_scores(result: "Evaluation") -> None:
    summary = result.summary()
    rows = []
    for subject, scores in result.scores.groupby("subject", sort=False):
        marks = ["*" if passed else " " for passed in scores["accuracy"] >= scores["chance_threshold"]]
        accuracies = [f"{accuracy:.3f}{mark}" for accuracy, mark in zip(scores["accuracy"], marks, strict=True)]
        rows.append([str(subject), str(scores["n_trials"].iloc[0]), f"{scores['chance'].iloc[0]:.3f}", *accuracies])
    means = list(summary.values())
    footer = [
        ["mean", "", f"{means[0]['chance']:.3f}", *(f"{mean['accuracy']:.3f} " for mean in means)],
        ["kappa", "", "", *(f"{mean['kappa']:.3f} " for mean in means)],
    ]
    names = [f"{name} (transductive)" if mean["transductive"] else name for name, mean in summary.items()]
    output.say_table(["subject", "trials", "chance", *names], rows, footer)
