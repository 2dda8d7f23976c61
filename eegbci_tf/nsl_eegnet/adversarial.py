"""NSL's own `AdversarialRegularization`, made to run on Keras 3.

All that depends on NSL's internals is in this file. The perturbation and the adversarial loss are
NSL's code; only its Keras 2 bookkeeping of losses and metrics is replaced.
"""

import logging
import sys
import types
from collections.abc import Mapping
from typing import Any, Self

import keras
import tensorflow as tf

from eegbci_tf.errors import SettingError

if not hasattr(tf, "estimator"):
    # NSL imports this subpackage at once, and it needs tf.estimator, which TensorFlow 2.16 removed.
    _ESTIMATOR = "neural_structured_learning.estimator"
    sys.modules.setdefault(_ESTIMATOR, types.ModuleType(_ESTIMATOR))

import neural_structured_learning as nsl

if not issubclass(nsl.keras.AdversarialRegularization, keras.Model):
    raise SettingError("NSL-EEGNet runs on Keras 3, but TF_USE_LEGACY_KERAS selects Keras 2. Unset it.")

EEG, LABEL, WEIGHT = "eeg", "label", "sample_weight"


def _not_about_labels(record: logging.LogRecord) -> bool:
    """Drops NSL's warning that it cannot perturb labels and weights, and keeps the one about the EEG."""
    message = record.getMessage()
    names_ours = f"'{LABEL}'" in message or f"'{WEIGHT}'" in message
    return not (message.startswith("Cannot perturb") and names_ours and f"'{EEG}'" not in message)


logging.getLogger("absl").addFilter(_not_about_labels)


class _LabelledLoss:
    """A Keras 3 loss with the attributes that NSL expects of one."""

    name = "labelled_loss"
    weight = 1.0

    def __init__(self, loss: Any) -> None:
        loss = keras.losses.get(loss)
        self._loss = loss if isinstance(loss, keras.losses.Loss) else _FunctionLoss(loss)

    def __call__(self, labels: tf.Tensor, outputs: tf.Tensor, weights: tf.Tensor | None) -> tf.Tensor:
        return self._loss(labels, outputs, weights)


class _FunctionLoss(keras.losses.Loss):
    """Gives a loss function Keras's weighting and reduction."""

    def __init__(self, function: Any) -> None:
        super().__init__()
        self._function = function

    def call(self, y_true: tf.Tensor, y_pred: tf.Tensor) -> tf.Tensor:
        return self._function(y_true, y_pred)


@keras.saving.register_keras_serializable("eegbci_tf")
class AdversarialModel(nsl.keras.AdversarialRegularization):
    """Trains `base_model` on `loss(x) + multiplier * loss(x + perturbation)` (Raza et al., section II-A).

    `fit`, `evaluate` and `predict` take what any Keras model takes, and also NSL's dictionary
    `{"eeg": x, "label": y}`. The base model has one input and one output, and holds all the weights.

    Args:
        base_model: Any Keras 3 classifier. With an `EEGNet`, this is NSL-EEGNet.
        multiplier: The weight of the adversarial loss.
        step: The size of the perturbation, in the units of the model's input.
        norm: The norm in which `step` is measured: "infinity", "l2" or "l1".
    """

    def __init__(
        self, base_model: keras.Model, multiplier: float = 0.2, step: float = 0.1, norm: str = "infinity"
    ) -> None:
        config = nsl.configs.make_adv_reg_config(multiplier=multiplier, adv_step_size=step, adv_grad_norm=norm)
        super().__init__(base_model, label_keys=(LABEL,), sample_weight_key=WEIGHT, adv_config=config)
        self._means = {name: keras.metrics.Mean(name=name) for name in (_LabelledLoss.name, "scaled_adversarial_loss")}
        self.built = base_model.built

    def compile(
        self, optimizer: Any = "adam", loss: Any = None, *, jit_compile: bool | str = True, **kwargs: Any
    ) -> None:
        """As Keras's, with XLA by default. NSL adds the losses itself, so Keras is given none."""
        if loss is None:
            raise SettingError("compile() needs a loss, such as 'sparse_categorical_crossentropy'.")
        self._labeled_losses = [_LabelledLoss(loss)]
        self._labeled_metrics = None
        keras.Model.compile(self, optimizer, jit_compile=jit_compile, **kwargs)

    def call(self, inputs: Any, training: bool = False) -> tf.Tensor:
        if isinstance(inputs, Mapping) and LABEL in inputs:
            return super().call(inputs, training=training)
        return self.base_model(inputs[EEG] if isinstance(inputs, Mapping) else inputs, training=training)

    def train_step(self, data: Any) -> dict[str, tf.Tensor]:
        return super().train_step(self._with_labels_as_features(data))

    def test_step(self, data: Any) -> dict[str, tf.Tensor]:
        return super().test_step(self._with_labels_as_features(data))

    def perturb(self, x: Any, y: Any, step: float | None = None) -> Any:
        """The adversarial neighbours of `x`, `(batch, ...)`, for the labels `y`. Needs `compile` first."""
        features, _, _ = self._with_labels_as_features((x, y))
        return self.perturb_on_batch(features, adv_step_size=step)[EEG]

    def export(self, *args: Any, **kwargs: Any) -> None:
        """Export the base model, as NSL's `save` saves it."""
        self.base_model.export(*args, **kwargs)

    def load_weights(self, filepath: Any, *args: Any, **kwargs: Any) -> None:
        """Reads what `save_weights` wrote, and also what `save` wrote, which is the base model alone."""
        owner: Any = super() if str(filepath).endswith(".weights.h5") else self.base_model
        owner.load_weights(filepath, *args, **kwargs)

    def add_metric(self, value: tf.Tensor, name: str, aggregation: str | None = None) -> None:
        self._means[name].update_state(value)

    def get_config(self) -> dict[str, Any]:
        neighbours = self.adv_config.adv_neighbor_config
        return {
            "base_model": keras.saving.serialize_keras_object(self.base_model),
            "multiplier": self.adv_config.multiplier,
            "step": neighbours.adv_step_size,
            "norm": neighbours.adv_grad_norm.value,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> Self:
        base_model = keras.saving.deserialize_keras_object(config["base_model"], custom_objects)
        return cls(**{**config, "base_model": base_model})

    def _with_labels_as_features(self, data: Any) -> tuple[dict[str, tf.Tensor], tf.Tensor, tf.Tensor]:
        """Keras's `(x, y, weights)`, with all three also in the dictionary that NSL reads."""
        x, y, weights = keras.utils.unpack_x_y_sample_weight(data)
        if isinstance(x, Mapping):
            if EEG not in x:
                raise SettingError(f"The input dictionary needs the key {EEG!r}; it has {sorted(x)}.")
            x, y, weights = x[EEG], x.get(LABEL, y), x.get(WEIGHT, weights)
        if y is None:
            raise SettingError(f"Adversarial training needs labels: pass y, or the key {LABEL!r}.")
        # NSL would pass over integer input, and train on with no perturbation at all.
        features = {EEG: tf.cast(x, self.compute_dtype), LABEL: tf.convert_to_tensor(y)}
        if weights is not None:
            # NSL multiplies them by a column, which would broadcast a vector to a square.
            features[WEIGHT] = tf.reshape(tf.cast(weights, self.compute_dtype), (-1, 1))
        return features, y, weights

    def _build_loss_and_metric_fns(self, output_names: list[str]) -> None:
        """Nothing is left to build after `compile`."""

    def _call_base_model(self, inputs: Mapping[str, tf.Tensor], **kwargs: Any) -> tf.Tensor:
        return self.base_model(inputs[EEG], **kwargs)
