"""`eegbci speller`: the group of the typing system's commands."""

import typer

app = typer.Typer(name="speller", no_args_is_help=True)


@app.callback()
def _group() -> None:
    """Type with EEG."""
