"""Recognising a trial without keeping it, also after a change of file format, unit, baseline or rate."""

import numpy as np

N_BITS = 256
# Shorter trials have too few frequencies, and unrelated ones can match.
FEWEST_SAMPLES = 16
_BAND_HZ = (2, 45)


def fingerprints(X: np.ndarray, sfreq: float) -> np.ndarray:
    """`(trials, 32)` uint8: the signs of Fourier coefficients of fixed mixtures of the channels.

    Every frequency counts alike, so drift or mains hum does not make two trials look the same. Saved
    decoders hold these, so the calculation is part of the file format.
    """
    n_trials, n_channels, n_times = X.shape
    hz = np.fft.rfftfreq(n_times, 1 / sfreq)
    bins = np.flatnonzero((hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1]))[: N_BITS // 2]
    if len(bins) < 8:
        bins = np.arange(len(hz))[-N_BITS // 2 :]
    # Short trials have few frequencies, and make up for it with more mixtures.
    n_mixtures = -(-N_BITS // (2 * len(bins)))
    weights = np.cos(np.outer(np.arange(1, n_mixtures + 1), np.arange(1, n_channels + 1) ** 2))
    mixed = weights.astype(np.float32) @ X
    spectra = np.fft.rfft((mixed - mixed.mean(axis=-1, keepdims=True)) * np.hanning(n_times))[..., bins]
    signs = np.stack([spectra.real > 0, spectra.imag > 0], axis=-1).reshape(n_trials, n_mixtures * len(bins) * 2)
    return np.packbits(signs[:, :N_BITS], axis=1)


def recognised(candidates: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`(candidates,)`, whether each fingerprint is among `known`. Unrelated trials differ in half their bits."""
    distances = (np.bitwise_count(known ^ candidate).sum(axis=1) for candidate in candidates)
    return np.array([(distance <= N_BITS // 8).any() for distance in distances], dtype=bool)
