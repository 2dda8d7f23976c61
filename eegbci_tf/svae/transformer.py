"""The envelope representation as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegbci_tf.decoding.input_spec import InputSpec
from eegbci_tf.decoding.labels import encode_labels, training_trials
from eegbci_tf.errors import require_positive
from eegbci_tf.preprocessing.threads import one_blas_thread
from eegbci_tf.svae.envelope import Envelopes
from eegbci_tf.svae.filter_bank import BANDS, BandCovariances, Settings


class EnvelopeTransformer(TransformerMixin, BaseEstimator):
    """Unfiltered trials to FBCSP envelopes, `(trials, rows, times)`: 32 × 70 for data shaped like 2a.

    It takes what a `Decoder` takes. Trials labelled -1 count only towards the scale.

    Args:
        sfreq, channels: As for a `Decoder`.
        envelope_sfreq: The envelopes' rate.

    `filter_bank.Settings` describes the other parameters.
    """

    def __init__(
        self,
        sfreq: float | None = None,
        *,
        channels: list[str] | None = None,
        bands: Any = BANDS,
        pairs_per_band: int = 2,
        selected_pairs: int = 4,
        shrinkage: float = 0.1,
        max_sfreq: float = 256.0,
        envelope_sfreq: float = 20.0,
    ) -> None:
        self.sfreq = sfreq
        self.channels = channels
        self.bands = bands
        self.pairs_per_band = pairs_per_band
        self.selected_pairs = selected_pairs
        self.shrinkage = shrinkage
        self.max_sfreq = max_sfreq
        self.envelope_sfreq = envelope_sfreq

    def fit(self, X: Any, y: Any = None) -> Self:
        settings = Settings.of(self)
        require_positive("envelope_sfreq", self.envelope_sfreq)
        trials = training_trials(X, y, self.sfreq, self.channels, keep_unlabelled=True)
        spec, (classes, targets) = InputSpec.of(trials), encode_labels(trials)
        with one_blas_thread():
            bank = BandCovariances(trials.X, trials.sfreq, settings).choose(targets, len(classes))
            self.envelopes_, _ = Envelopes.fit(bank, self.envelope_sfreq, trials.X)
        self.input_, self.classes_ = spec, classes
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self.envelopes_.transform(self.input_.conform(X).X)
