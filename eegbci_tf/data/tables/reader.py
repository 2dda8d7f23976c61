"""From a table to a `Recording`."""

from pathlib import Path

import numpy as np
import pandas as pd

from eegbci_tf.data.read_options import VOLTS_PER_UNIT, ReadOptions
from eegbci_tf.data.recording import Recording

# To be matched against the end of a file's name, in lower case.
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".csv.gz", ".tsv.gz", ".txt.gz")


def read_table(path: Path, options: ReadOptions) -> Recording:
    """Read a table with a row for each sample."""
    table = pd.read_csv(path)
    times, markers = table.iloc[:, 0].to_numpy(), table.iloc[:, -1].to_numpy()
    signal = table.iloc[:, 1:-1].to_numpy(np.float32).T * np.float32(VOLTS_PER_UNIT[options.unit or "µV"])
    rate, cues = options.rate or round((len(times) - 1) / np.ptp(times)), np.flatnonzero(markers)
    return Recording(path.name, signal, float(rate), list(table.columns[1:-1]), cues, list(map(str, markers[cues])))
