"""`eegbci speller`: the group of the typing system's commands."""

import typer

from eegbci_tf.cli.speller_calibrate import calibrate
from eegbci_tf.cli.speller_live import demo, page, send, serve
from eegbci_tf.cli.speller_simulate import simulate

app = typer.Typer(name="speller", no_args_is_help=True)
for _command in (demo, calibrate, serve, send, page, simulate):
    app.command()(_command)


@app.callback()
def _group() -> None:
    """Type with EEG. Start with: eegbci speller demo"""
