"""A trained decoder's answers as a table."""

import numpy as np
import pandas as pd

from eegbci_tf.data.trials import UNLABELLED, Trials
from eegbci_tf.decoding.decoder import Decoder


def prediction_table(decoder: Decoder, trials: Trials) -> pd.DataFrame:
    """A row for each trial: its origin, `label` where known, `predicted` and `p_<class>`."""
    return answer_table(trials, np.arange(len(trials)), decoder.classes_, decoder.predict_proba(trials))


def answer_table(trials: Trials, rows: np.ndarray, classes: np.ndarray, probabilities: np.ndarray) -> pd.DataFrame:
    """`prediction_table` from the `(rows, classes)` probabilities of some of the trials."""
    return pd.DataFrame(
        {
            **{name: getattr(trials, name)[rows] for name in ("subject", "session", "run", "onset")},
            "label": np.where(trials.labelled, trials.y.astype(str), UNLABELLED)[rows],
            "predicted": classes[probabilities.argmax(axis=1)].astype(str),
            **{f"p_{label}": column for label, column in zip(classes, probabilities.T, strict=True)},
        }
    )
