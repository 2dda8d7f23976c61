"""The choice of random generator inside training steps."""

import tensorflow as tf


def fastest_algorithm() -> str:
    """For `tf.random`'s stateless functions. On a CPU, XLA's default is tens of times slower than ThreeFry."""
    # ThreeFry has no kernel outside XLA.
    return "auto_select" if tf.__internal__.get_enclosing_xla_context() is None else "threefry"
