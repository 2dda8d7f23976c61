"""What every recipe with a Keras network needs. Importing this does not load TensorFlow."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from eegbci_tf.errors import SettingError, require_integer, require_positive

if TYPE_CHECKING:
    import keras

_TRIALS_AT_ONCE = 128


def check_training_params(decoder: Any) -> None:
    """Raise a `SettingError` if the decoder's `epochs`, `batch_size` or `learning_rate` is out of range."""
    require_integer("epochs", decoder.epochs)
    require_integer("batch_size", decoder.batch_size)
    require_positive("learning_rate", decoder.learning_rate)


def require_tensorflow_backend() -> None:
    import keras

    if (backend := keras.backend.backend()) != "tensorflow":
        raise SettingError(f"Keras is set to {backend}. Set KERAS_BACKEND=tensorflow before importing it.")


def in_batches(function: Callable[[np.ndarray], Any], X: np.ndarray) -> np.ndarray:
    """`function(X)`, a bounded number of trials at a time."""
    starts = range(0, max(1, len(X)), _TRIALS_AT_ONCE)
    return np.concatenate([function(X[start : start + _TRIALS_AT_ONCE]) for start in starts])


def get_weights(network: "keras.Model") -> dict[str, np.ndarray]:
    """The weights under the names that they are saved by: `network/<layer>/<weight>`."""
    return {name: weight.numpy() for name, weight in _named_weights(network, "network").items()}


def set_weights(network: "keras.Model", arrays: dict[str, np.ndarray]) -> None:
    """The inverse of `get_weights`."""
    for name, weight in _named_weights(network, "network").items():
        weight.assign(arrays[name])


def _named_weights(layer: Any, prefix: str) -> dict[str, Any]:
    # Not `weight.path`, which depends on where a layer was first called.
    named = {}
    for child in getattr(layer, "layers", ()):
        named.update(_named_weights(child, f"{prefix}/{child.name}"))
    inherited = set(map(id, named.values()))
    return named | {f"{prefix}/{weight.name}": weight for weight in layer.weights if id(weight) not in inherited}
