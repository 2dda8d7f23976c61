"""Euclidean alignment (He and Wu 2020): trials are whitened by their recording's mean covariance, the reference.

Covariances and references are `(..., channels, channels)`, so that a recipe can have one for each band.
"""

from collections.abc import Callable

import numpy as np

# A direction with less than this share of the mean power holds only rounding, as after an average reference.
_EMPTY = 1e-6
# A trial counts with at most this many times the usual power.
_LOUDEST = 10.0


def covariances(signals: np.ndarray) -> np.ndarray:
    """Filtered `(..., channels, times)` to float64 `(..., channels, channels)`."""
    signals = signals.astype(np.float64)
    return signals @ signals.swapaxes(-1, -2) / signals.shape[-1]


def mean_covariance(trial_covariances: np.ndarray) -> np.ndarray:
    """The arithmetic mean over the first axis, in which an artefact is scaled down so that it cannot take over."""
    power = np.trace(trial_covariances, axis1=-2, axis2=-1)
    limit = _LOUDEST * np.median(power, axis=0)
    weights = np.divide(limit, power, out=np.ones_like(power), where=(power > limit) & (limit > 0))
    return np.einsum("t...,t...ij->...ij", weights, trial_covariances) / len(power)


def whitener(reference: np.ndarray) -> np.ndarray:
    """The inverse square root. It drops the directions without signal, where an inverse would blow up noise."""
    return _of_eigenvalues(reference, lambda values: np.where(values > _floor(values), values, np.inf) ** -0.5)


def moved_towards(reference: np.ndarray, covariance: np.ndarray, share: float) -> np.ndarray:
    """One step of a running mean. In no direction does the trial count with over ten times the reference's power."""
    root = _of_eigenvalues(reference, lambda values: np.maximum(values, _floor(values)) ** 0.5)
    inverse_root = np.linalg.inv(root)
    limited = _of_eigenvalues(inverse_root @ covariance @ inverse_root, lambda values: values.clip(0, _LOUDEST))
    return (1 - share) * reference + share * root @ limited @ root


def _floor(eigenvalues: np.ndarray) -> np.ndarray:
    return _EMPTY * eigenvalues.mean(axis=-1, keepdims=True)


def _of_eigenvalues(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
