"""A trained decoder's answers as a table."""

import numpy as np
import pandas as pd

from eegbci_tf.data.trials import UNLABELLED, Trials
from eegbci_tf.decoding.decoder import Decoder


def prediction_table(decoder: Decoder, trials: Trials) -> pd.DataFrame:
    """A row for each trial: its origin, `label` where known, `predicted` and `p_<class>`."""
    probabilities = decoder.predict_proba(trials)
    return pd.DataFrame(
        {
            "subject": trials.subject,
            "session": trials.session,
            "run": trials.run,
            "onset": trials.onset,
            "label": np.where(trials.labelled, trials.y.astype(str), UNLABELLED),
            "predicted": decoder.classes_[probabilities.argmax(axis=1)].astype(str),
            **{f"p_{label}": column for label, column in zip(decoder.classes_, probabilities.T, strict=True)},
        }
    )
