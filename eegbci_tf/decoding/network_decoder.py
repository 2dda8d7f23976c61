"""The base of the recipes that train one Keras classifier."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from eegbci_tf.decoding.filtered_decoder import FilteredDecoder
from eegbci_tf.errors import DataError, SettingError, require_integer, require_positive

if TYPE_CHECKING:
    import keras

_TRIALS_AT_ONCE = 128


class NetworkDecoder(FilteredDecoder):
    """A front end followed by a Keras network, kept as `network_`. TensorFlow is loaded on first use.

    `fit` takes `validation_data` (`Trials`, Epochs or `(X, y)`), which is scored after each epoch and
    steers nothing, and Keras `callbacks`. The last epoch's weights are kept.
    """

    uses_tensorflow = True

    epochs: int
    batch_size: int
    learning_rate: float

    @abstractmethod
    def _build_network(self, n_channels: int, n_times: int, n_classes: int, seed: int) -> "keras.Model":
        """A new network from `(batch, channels, times)` to `(batch, classes)` probabilities."""

    def _wrap(self, network: "keras.Model") -> "keras.Model":
        """The model that is trained, if that is more than the network."""
        return network

    def _wrap_key(self) -> Hashable:
        """The parameters that `_wrap` depends on."""
        return None

    def check_params(self) -> None:
        super().check_params()
        require_integer("epochs", self.epochs)
        require_integer("batch_size", self.batch_size)
        require_positive("learning_rate", self.learning_rate)

    def _fit(
        self,
        X: np.ndarray,
        targets: np.ndarray,
        validation_data: Any = None,
        callbacks: Sequence[Any] = (),
        **options: Any,
    ) -> None:
        self._reject_options(options)
        inputs = self._fit_front_end(X)
        validation = None
        if validation_data is not None:
            given = validation_data if isinstance(validation_data, tuple) else (validation_data,)
            validation = self.network_examples(*given)
        network_seed, order_seed = np.random.default_rng(self.seed).integers(2**30, size=2).tolist()
        self.network_ = self._new_network(network_seed)

        from eegbci_tf.decoding.training import train

        self.history_ = train(
            self.network_,
            (inputs, targets.astype(np.int32)),
            epochs=int(self.epochs),
            batch_size=int(self.batch_size),
            learning_rate=float(self.learning_rate),
            seed=order_seed,
            wrap=self._wrap,
            wrap_key=self._wrap_key(),
            validation=validation,
            callbacks=callbacks or (),
            progress=self.recipe if self.verbose else None,
        )

    def network_examples(self, X: Any, y: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """The labelled trials as `network_` takes them, `(trials, channels, times)`, and their class indices."""
        trials = self._conform(X, y)
        targets = self._targets(trials)
        if (targets < 0).any():
            raise DataError("The trials have a class that the training trials lack.")
        return self.front_end_.transform(trials.X[trials.labelled]), targets.astype(np.int32)

    def _new_network(self, seed: int) -> "keras.Model":
        import keras

        if (backend := keras.backend.backend()) != "tensorflow":
            raise SettingError(f"Keras is set to {backend}. Set KERAS_BACKEND=tensorflow before importing it.")
        n_times = self.front_end_.n_times_out(self.input_.n_times)
        return self._build_network(self.input_.n_channels, n_times, len(self.classes_), seed)

    def _predict_proba(self, X: np.ndarray) -> np.ndarray:
        parts = (X[start : start + _TRIALS_AT_ONCE] for start in range(0, len(X), _TRIALS_AT_ONCE))
        return np.concatenate([self.network_(self.front_end_.transform(part), training=False) for part in parts])

    def _graph(self, eeg: Any) -> Any:
        return self.network_(self.front_end_.graph(eeg), training=False)

    def _named_weights(self) -> dict[str, Any]:
        layers = self.network_.layers
        return {f"network/{layer.name}/{weight.name}": weight for layer in layers for weight in layer.weights}

    def _get_arrays(self) -> dict[str, np.ndarray]:
        return super()._get_arrays() | {name: weight.numpy() for name, weight in self._named_weights().items()}

    def _set_arrays(self, arrays: dict[str, np.ndarray]) -> None:
        super()._set_arrays(arrays)
        self.network_ = self._new_network(seed=0)
        for name, weight in self._named_weights().items():
            weight.assign(arrays[name])
