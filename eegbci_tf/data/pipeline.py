"""The one tf.data pipeline that every network trains from: cache, seeded shuffle, batch, augment, prefetch."""

import math
import weakref
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import tensorflow as tf

from eegbci_tf.data.lazy import Array, LazyArray
from eegbci_tf.errors import DataError

# From all the inputs, to a function from `(batch,)` indices and a stateless seed to that batch.
Augment = Callable[[Array], Callable[[tf.Tensor, tf.Tensor], tf.Tensor]]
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
    augment: Augment | None = None,
    first_step: int = 0,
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
        augment: Draws each batch's inputs, by a seed that follows from `seed` and the batch's number.
        first_step: Batches to pass over unread. The rest are what they would have been, so a run can resume.
    """
    n_trials = len(inputs)
    if n_trials == 0 or len(targets) != n_trials:
        raise DataError(f"A data set needs one target for each trial; got {len(targets)} for {n_trials}.")
    steps, size = batch_layout(n_trials, batch_size)
    slots = np.arange(steps * size).reshape(steps, size)
    weights = np.where(slots < n_trials, slots.size / n_trials, 0).astype(np.float32)
    draw_inputs, gather_targets = (augment or _unchanged)(inputs), _gatherer(targets)

    def plan_epoch(epoch: tf.Tensor) -> tf.data.Dataset:
        order = tf.range(n_trials)
        if seed is not None:
            key = tf.stack([tf.constant(seed, tf.int64), epoch])
            order = tf.argsort(tf.random.stateless_uniform([n_trials], key, dtype=tf.float64))
        numbers = epoch * steps + np.arange(steps)
        return tf.data.Dataset.from_tensor_slices((tf.gather(order, slots % n_trials), weights, numbers))

    def gather_batch(rows: tf.Tensor, row_weights: tf.Tensor, number: tf.Tensor) -> tuple[tf.Tensor, ...]:
        # Negative, so that it is none of the orders' keys.
        key = tf.stack([tf.constant(seed or 0, tf.int64), -1 - number])
        return draw_inputs(rows, key), gather_targets(rows), row_weights

    options = tf.data.Options()
    # Nothing here gains from being rewritten or tuned, and both cost time at every start.
    options.experimental_optimization.apply_default_optimizations = False
    options.autotune.enabled = False
    return (
        tf.data.Dataset.range(first_step // steps, epochs)
        .flat_map(tf.autograph.experimental.do_not_convert(plan_epoch))
        .skip(first_step % steps)
        .map(tf.autograph.experimental.do_not_convert(gather_batch))
        .apply(tf.data.experimental.assert_cardinality(epochs * steps - first_step))
        .prefetch(2)
        .with_options(options)
    )


def is_streamed(values: Array) -> bool:
    """Whether `make_dataset` reads these where they lie, batch by batch, and makes no copy of them."""
    return isinstance(values, LazyArray) or (isinstance(values, np.ndarray) and values.nbytes > _LARGEST_COPY_BYTES)


def segment_gatherer(values: Array, edges: Sequence[int]) -> Callable[[tf.Tensor], tf.Tensor]:
    """A TensorFlow function from `(segments, batch)` indices to trials pieced together from those ones' segments.

    Args:
        edges: Where the segments start on the last axis, and where the last one ends.
    """
    spans = [slice(*span) for span in pairwise(edges)]
    if not is_streamed(values):
        cached = [tf.constant(values[..., span]) for span in spans]
        return lambda rows: tf.concat([tf.gather(part, rows[index]) for index, part in enumerate(cached)], axis=-1)

    def read(rows: np.ndarray) -> np.ndarray:
        trials = values
        if isinstance(values, LazyArray):
            # Only whole trials can be read, so each is read once.
            needed, places = np.unique(rows, return_inverse=True)
            trials, rows = values[needed], places.reshape(rows.shape)
        return np.concatenate([trials[own, ..., span] for own, span in zip(rows, spans, strict=True)], axis=-1)

    return _reading(read, values)


def _unchanged(inputs: Array) -> Callable[[tf.Tensor, tf.Tensor], tf.Tensor]:
    gather = _gatherer(inputs)
    return lambda rows, seed: gather(rows)


def _gatherer(values: Array) -> Callable[[tf.Tensor], tf.Tensor]:
    """A TensorFlow function from `(batch,)` indices to `(batch, ...)` values."""
    if not is_streamed(values):
        # The cache is one tensor: gathering a batch from it is much cheaper than stacking single trials.
        cached = tf.constant(values)
        return lambda rows: tf.gather(cached, rows)
    return _reading(lambda rows: values[rows], values)


def _reading(read: Callable[[np.ndarray], np.ndarray], values: Array) -> Callable[[tf.Tensor], tf.Tensor]:
    def gather(rows: tf.Tensor) -> tf.Tensor:
        # TensorFlow 2.20 never lets go of a function that it is given, nor so of the data. The calling graph holds it.
        if tf.inside_function():
            tf.compat.v1.add_to_collection("readers", read)
        held: Any = weakref.ref(read)
        batch = tf.numpy_function(lambda rows: held()(rows), [rows], tf.as_dtype(values.dtype), stateful=False)
        return tf.ensure_shape(batch, (rows.shape[-1], *values.shape[1:]))

    return gather
