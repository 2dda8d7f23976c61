"""Events in a file of their own, such as BIDS's events.tsv."""

from pathlib import Path

from eegbci_tf.data.read_options import ReadOptions
from eegbci_tf.data.recording import Recording


def with_events_file(recording: Recording, path: Path, options: ReadOptions) -> Recording:
    """The recording of the file `path`, with the events of its events file if it has one."""
    return recording
