"""`eegbci speller`: the group of the typing system's commands."""

import typer

from eegbci_tf.cli.speller_simulate import simulate

app = typer.Typer(name="speller", no_args_is_help=True)


@app.callback()
def _group() -> None:
    """Type with EEG."""


app.command()(simulate)
