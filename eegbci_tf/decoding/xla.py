"""Keras models that compile with XLA unless told otherwise."""

from typing import Any

import keras


class CompiledWithXla:
    """To be listed before `keras.Model`. It is no model itself, since Keras rewrites a functional model's bases."""

    default_optimizer = "adam"

    def compile(self, optimizer: Any = None, *args: Any, jit_compile: bool | str = True, **kwargs: Any) -> None:
        """As Keras's, but with XLA by default. Keras leaves it off on a CPU, where these networks gain most."""
        keras.Model.compile(self, optimizer or self.default_optimizer, *args, jit_compile=jit_compile, **kwargs)

    def compile_from_config(self: Any, config: dict[str, Any]) -> None:
        """Keras would not restore the optimizer of a model that overrides `compile`."""
        self.compile(**keras.saving.deserialize_keras_object(config))
        self.optimizer.build(self.trainable_variables)
