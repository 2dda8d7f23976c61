"""Making a base for the recipe `transfer`."""

from typing import Any

import numpy as np

from eegbci_tf.data.trials import Trials
from eegbci_tf.decoding.input_spec import as_trials
from eegbci_tf.errors import DataError, SettingError
from eegbci_tf.transfer.decoder import TransferDecoder


def pretrain(trials: Trials, **params: Any) -> TransferDecoder:
    """Learn from labelled trials of several subjects. Saved, the result is a `base` for the recipe `transfer`.

    Args:
        params: Those of `TransferDecoder`.
    """
    decoder = TransferDecoder().set_params(**params)
    if decoder.base is not None:
        raise SettingError("A base cannot be built on another. Give pretrain the recordings of all the people.")
    trials = as_trials(trials, None, decoder.sfreq, None)
    if len(subjects := np.unique(trials.subject[trials.labelled])) < 2:
        raise DataError(
            f"A base needs labelled trials of at least two subjects, not {len(subjects)}. "
            "Choose them with --subjects, or name your files as in sub-01_run-1.edf."
        )
    return decoder.fit(trials[trials.labelled], as_base=True)
