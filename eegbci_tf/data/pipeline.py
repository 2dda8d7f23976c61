"""The one tf.data pipeline that every network trains from: cache, seeded shuffle, batch, prefetch."""

import math
from collections.abc import Callable

import numpy as np
import tensorflow as tf

from eegbci_tf.data.lazy import Array, LazyArray
from eegbci_tf.errors import DataError

_LARGEST_COPY_BYTES = 2**25


def batch_layout(n_trials: int, batch_size: int) -> tuple[int, int]:
    """The number of batches in an epoch, and the size that each of them has."""
    return math.ceil(n_trials / batch_size), min(batch_size, n_trials)


def make_dataset(
    inputs: Array,
    targets: np.ndarray,
    *,
    batch_size: int,
    epochs: int = 1,
    seed: int | None = None,
) -> tf.data.Dataset:
    """Batches of `(inputs, targets, weights)`, all of one static shape.

    A short last batch would cost a second XLA compilation, so it is filled with repeats of the
    epoch's first trials at weight zero. Being real trials, they leave batch statistics sound. The
    other weights are raised to match, so that an epoch's mean loss is the mean over its trials.

    Args:
        inputs: `(trials, ...)`, already preprocessed. Lazy ones are read batch by batch, in the same order.
        targets: `(trials, ...)`.
        batch_size: Trials in a batch; all of them if there are fewer.
        epochs: Passes over the trials. One iterator for all of them saves starting one each epoch.
        seed: Sets each epoch's order, whatever TensorFlow's global seed is. `None` keeps the order.
    """
    n_trials = len(inputs)
    if n_trials == 0 or len(targets) != n_trials:
        raise DataError(f"A data set needs one target for each trial; got {len(targets)} for {n_trials}.")
    steps, size = batch_layout(n_trials, batch_size)
    slots = np.arange(steps * size).reshape(steps, size)
    weights = np.where(slots < n_trials, slots.size / n_trials, 0).astype(np.float32)
    gather_inputs, gather_targets = _gatherer(inputs), _gatherer(targets)

    def plan_epoch(epoch: tf.Tensor) -> tf.data.Dataset:
        order = tf.range(n_trials)
        if seed is not None:
            key = tf.stack([tf.constant(seed, tf.int64), epoch])
            order = tf.argsort(tf.random.stateless_uniform([n_trials], key, dtype=tf.float64))
        return tf.data.Dataset.from_tensor_slices((tf.gather(order, slots % n_trials), weights))

    def gather_batch(rows: tf.Tensor, row_weights: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        return gather_inputs(rows), gather_targets(rows), row_weights

    options = tf.data.Options()
    # Nothing here gains from being rewritten or tuned, and both cost time at every start.
    options.experimental_optimization.apply_default_optimizations = False
    options.autotune.enabled = False
    return (
        tf.data.Dataset.range(epochs)
        .flat_map(tf.autograph.experimental.do_not_convert(plan_epoch))
        .map(tf.autograph.experimental.do_not_convert(gather_batch))
        .apply(tf.data.experimental.assert_cardinality(epochs * steps))
        .prefetch(2)
        .with_options(options)
    )


def is_streamed(values: Array) -> bool:
    """Whether `make_dataset` reads these where they lie, batch by batch, and makes no copy of them."""
    return isinstance(values, LazyArray) or (isinstance(values, np.ndarray) and values.nbytes > _LARGEST_COPY_BYTES)


def _gatherer(values: Array) -> Callable[[tf.Tensor], tf.Tensor]:
    """A TensorFlow function from `(batch,)` indices to `(batch, ...)` values."""
    if not is_streamed(values):
        # The cache is one tensor: gathering a batch from it is much cheaper than stacking single trials.
        cached = tf.constant(values)
        return lambda rows: tf.gather(cached, rows)

    def gather(rows: tf.Tensor) -> tf.Tensor:
        batch = tf.numpy_function(lambda indices: values[indices], [rows], tf.as_dtype(values.dtype), stateful=False)
        return tf.ensure_shape(batch, (rows.shape[0], *values.shape[1:]))

    return gather
