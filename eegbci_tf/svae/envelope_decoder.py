"""The base of the two recipes that train a network on envelopes."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eegbci_tf.data.lazy import selected
from eegbci_tf.decoding import networks
from eegbci_tf.decoding.decoder import Decoder
from eegbci_tf.errors import SettingError, require_fraction, require_integer, require_positive
from eegbci_tf.preprocessing.threads import one_blas_thread
from eegbci_tf.svae.envelope import Envelopes
from eegbci_tf.svae.filter_bank import BandCovariances, FilterBank, Settings

if TYPE_CHECKING:
    from eegbci_tf.svae.cnn import EnvelopeModel

# With fewer, one unlucky trial makes the untrained network of the first epoch look best.
_MIN_VALIDATION_TRIALS = 8


class EnvelopeDecoder(Decoder):
    """FBCSP envelopes and a network, whose epoch is chosen on validation trials.

    Those are `fit`'s `validation_data`, or else a share of the labelled trials. They are kept from the
    spatial filters too, or they would look far easier than new trials. `fit` also takes `callbacks`.

    Args:
        envelope_sfreq: The envelopes' rate.
        epochs: The most that may be chosen.
        patience: Stop looking after this many epochs without a better validation loss.
        weight_penalty: This times each weight is added to its gradient.
        validation_share: Of each class. If that comes to fewer than 8 trials, the last epoch is kept.
        refit: Then train again, for the chosen number of epochs, with that share included.

    Attributes:
        envelopes_: The fitted front end, with the chosen bands and filters as its `bank`.
        network_: The Keras model.
        history_: The log of the training in which the epoch was chosen.
    """

    uses_tensorflow = True
    takes_validation_data = True
    streams = True

    envelope_sfreq: float
    max_sfreq: float
    epochs: int
    patience: int
    batch_size: int
    learning_rate: float
    weight_penalty: float
    validation_share: float
    refit: bool

    @abstractmethod
    def _build_network(self, shape: tuple[int, int], labelled_share: float, seed: int) -> "EnvelopeModel":
        """A new network for envelopes of `(rows, times)`."""

    def _choose_filters(
        self, covariances: BandCovariances, targets: np.ndarray, unlabelled: np.ndarray, rng: np.random.Generator
    ) -> FilterBank:
        return covariances.choose(targets, len(self.classes_))

    def check_params(self) -> None:
        super().check_params()
        Settings.of(self)
        networks.check_training_params(self)
        require_integer("patience", self.patience)
        require_positive("envelope_sfreq", self.envelope_sfreq)
        require_positive("weight_penalty", self.weight_penalty, or_zero=True)
        require_fraction("validation_share", self.validation_share)
        if not isinstance(self.refit, bool | np.bool_):
            raise SettingError(f"refit must be true or false, not {self.refit!r}.")

    @property
    def filter_bank_(self) -> FilterBank:
        return self.envelopes_.bank

    @property
    def best_epoch_(self) -> int:
        """The number of epochs behind the weights."""
        losses = self.history_.get("val_loss")
        return int(np.argmin(losses)) + 1 if losses else len(self.history_["loss"])

    def envelopes(self, X: Any) -> np.ndarray:
        """The trials as the network sees them, `(trials, rows, times)`."""
        trials = self._conform(X)
        return self.envelopes_.transform(trials.X)

    def encode(self, X: Any) -> np.ndarray:
        """The mean of each trial's latent variable z1, `(trials, z1)`."""
        envelopes = self.envelopes(X)
        return networks.in_batches(self.network_.encode, envelopes)

    def _fit(
        self,
        X: np.ndarray,
        targets: np.ndarray,
        validation_data: Any = None,
        callbacks: Sequence[Any] = (),
        **options: Any,
    ) -> None:
        self._reject_options(options)
        rng = np.random.default_rng(self.seed)
        with one_blas_thread():
            covariances = BandCovariances(X, self.input_.sfreq, Settings.of(self))
        if validation_data is None:
            held_out = _stratified_share(targets, self.validation_share, rng)
            validation = (selected(X, held_out), targets[held_out]) if held_out.any() else None
        else:
            held_out, validation = np.zeros(len(X), dtype=bool), self._labelled_examples(validation_data)
        seeds = rng.integers(2**30, size=2).tolist()

        def train_on(used: np.ndarray, epochs: int, validation: Any, label: str) -> dict[str, list[float]]:
            with one_blas_thread():
                bank = self._choose_filters(covariances, np.where(used, targets, -1), np.flatnonzero(targets < 0), rng)
                self.envelopes_, inputs = Envelopes.fit(bank, self.envelope_sfreq, selected(X, used))
            self.network_ = self._new_network(float(np.mean(targets[used] >= 0)), seeds[0])

            from eegbci_tf.decoding.training import train

            return train(
                self.network_,
                (inputs, targets[used].astype(np.int32)),
                epochs=epochs,
                batch_size=int(self.batch_size),
                learning_rate=float(self.learning_rate),
                seed=seeds[1],
                validation=validation and (self.envelopes_.transform(validation[0]), validation[1].astype(np.int32)),
                patience=None if validation is None else int(self.patience),
                own_loss=True,
                # They may watch validation values, which a refit does not have.
                callbacks=() if self.history_ else callbacks or (),
                progress=label if self.verbose else None,
            )

        self.history_ = train_on(~held_out, int(self.epochs), validation, self.recipe)
        if self.refit and held_out.any():
            train_on(np.ones(len(X), dtype=bool), self.best_epoch_, None, f"{self.recipe}, on all trials")

    def _new_network(self, labelled_share: float, seed: int) -> "EnvelopeModel":
        networks.require_tensorflow_backend()
        return self._build_network(self.envelopes_.shape(self.input_.n_times), labelled_share, seed)

    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        return networks.in_batches(self.network_, self.envelopes_.transform(X))

    def _graph(self, eeg: Any) -> Any:
        return self.network_(self.envelopes_.graph(eeg))

    def _get_arrays(self) -> dict[str, np.ndarray]:
        return self.filter_bank_.to_arrays() | {"scale": self.envelopes_.scale} | networks.get_weights(self.network_)

    def _set_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        bank = FilterBank.from_arrays(arrays, self.input_.sfreq, self.max_sfreq)
        self.envelopes_ = Envelopes(bank, self.envelope_sfreq, arrays["scale"])
        self.network_ = self._new_network(labelled_share=1.0, seed=0)
        networks.set_weights(self.network_, arrays)


def _stratified_share(targets: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """A mask of about `share` of the labelled trials, from each class alike; of none if there are too few."""
    chosen, counts = np.zeros(len(targets), dtype=bool), np.bincount(targets[targets >= 0])
    if round(share * counts.sum()) < _MIN_VALIDATION_TRIALS or counts.min() < 2:
        return chosen
    # Rounded over all classes, so that folds of one size keep one shape and one compilation.
    wanted = np.diff(np.round(np.cumsum([0, *counts]) * share)).astype(int)
    for label, count in enumerate(np.clip(wanted, 1, counts - 1)):
        chosen[rng.choice(np.flatnonzero(targets == label), count, replace=False)] = True
    return chosen
