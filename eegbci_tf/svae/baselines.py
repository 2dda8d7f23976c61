"""The recipes `fbcsp-nbpw` and `csp-nbpw` (section 3.3; Ang et al. 2012)."""

from typing import Any

import numpy as np
from scipy.special import softmax

from eegbci_tf.decoding.decoder import Decoder
from eegbci_tf.decoding.networks import in_batches
from eegbci_tf.preprocessing.filters import Band, require_band
from eegbci_tf.preprocessing.threads import one_blas_thread
from eegbci_tf.svae.csp import contrasts
from eegbci_tf.svae.filter_bank import BANDS, BandCovariances, FilterBank, Settings
from eegbci_tf.svae.parzen import ParzenNaiveBayes


class _ParzenDecoder(Decoder):
    """Log variances of CSP filters, and a Parzen-window naive Bayes classifier for each contrast.

    Nothing in it is random or slow, so `seed` and `verbose` have no effect.

    Attributes:
        filter_bank_: The chosen bands and spatial filters.
        classifiers_: Each tells one class from the rest; their answers are normalised.
    """

    streams = True

    def _settings(self) -> Settings:
        return Settings.of(self)

    def check_params(self) -> None:
        super().check_params()
        self._settings()

    def _fit(self, X: np.ndarray, targets: np.ndarray, **options: Any) -> None:
        self._reject_options(options)
        with one_blas_thread():
            covariances = BandCovariances(X, self.input_.sfreq, self._settings())
            self.filter_bank_ = covariances.choose(targets, len(self.classes_))
        chosen = self.filter_bank_.chosen
        self._remember(chosen.features(chosen.variances(covariances.values)), targets)

    def _remember(self, features: np.ndarray, targets: np.ndarray) -> None:
        """A Parzen window's parameters are its training features, `(trials, contrasts, features)`."""
        self.features_, self.targets_ = features, targets
        self.classifiers_ = [
            ParzenNaiveBayes().fit(features[:, index], is_target)
            for index, is_target in enumerate(contrasts(targets, len(self.classes_)))
        ]

    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        features = in_batches(self.filter_bank_.features, X)
        logs = [model.predict_log_proba(features[:, index]) for index, model in enumerate(self.classifiers_)]
        return softmax(np.stack(_class_columns(logs), axis=1), axis=1)

    def _graph(self, eeg: Any, dtype: str = "float64") -> Any:
        import tensorflow as tf

        features = self.filter_bank_.features_graph(eeg, dtype)
        logs = [model.graph(features[:, index]) for index, model in enumerate(self.classifiers_)]
        return tf.nn.softmax(tf.stack(_class_columns(logs), axis=1))

    def _float32_graph(self, eeg: Any) -> Any:
        return self._graph(eeg, "float32")

    def _get_arrays(self) -> dict[str, np.ndarray]:
        return self.filter_bank_.to_arrays() | {"features": self.features_, "targets": self.targets_}

    def _set_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        self.filter_bank_ = FilterBank.from_arrays(arrays, self.input_.sfreq, self._settings().max_sfreq)
        self._remember(arrays["features"], arrays["targets"])


def _class_columns(logs: list[Any]) -> list[Any]:
    """Each class's log probability, from each contrast's `(trials, [rest, class])`."""
    return [logs[0][:, 1], logs[0][:, 0]] if len(logs) == 1 else [log[:, 1] for log in logs]


class FBCSPDecoder(_ParzenDecoder):
    """Filter-bank CSP, MIBIF and NBPW. `Decoder` and `filter_bank.Settings` describe the parameters."""

    recipe = "fbcsp-nbpw"

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        channels: list[str] | None = None,
        bands: Any = BANDS,
        pairs_per_band: int = 2,
        selected_pairs: int = 4,
        shrinkage: float = 0.1,
        max_sfreq: float = 256.0,
        seed: int | None = 0,
        verbose: bool = True,
    ) -> None:
        self.sfreq = sfreq
        self.channels = channels
        self.bands = bands
        self.pairs_per_band = pairs_per_band
        self.selected_pairs = selected_pairs
        self.shrinkage = shrinkage
        self.max_sfreq = max_sfreq
        self.seed = seed
        self.verbose = verbose


class CSPDecoder(_ParzenDecoder):
    """CSP in one `band`, with all its pairs, and NBPW. The other parameters are `FBCSPDecoder`'s."""

    recipe = "csp-nbpw"

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        channels: list[str] | None = None,
        band: Band = (8.0, 30.0),
        pairs_per_band: int = 2,
        shrinkage: float = 0.1,
        max_sfreq: float = 256.0,
        seed: int | None = 0,
        verbose: bool = True,
    ) -> None:
        self.sfreq = sfreq
        self.channels = channels
        self.band = band
        self.pairs_per_band = pairs_per_band
        self.shrinkage = shrinkage
        self.max_sfreq = max_sfreq
        self.seed = seed
        self.verbose = verbose

    def _settings(self) -> Settings:
        pairs = self.pairs_per_band
        return Settings([require_band(self.band)], pairs, pairs, self.shrinkage, self.max_sfreq)
