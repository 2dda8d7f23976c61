"""The recipes `envelope-cnn` and `svae`, with the settings of Chen et al. 2020, section 3.2."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from eegbci_tf.decoding.networks import in_batches
from eegbci_tf.errors import require_integer, require_positive, unknown_name
from eegbci_tf.svae.envelope_decoder import EnvelopeDecoder
from eegbci_tf.svae.filter_bank import BANDS, BandCovariances, FilterBank
from eegbci_tf.svae.self_training import self_trained_bank

if TYPE_CHECKING:
    from eegbci_tf.svae.cnn import EnvelopeModel


class EnvelopeCNNDecoder(EnvelopeDecoder):
    """The SVAE's encoders of z1 and y, trained on labels alone.

    `Decoder`, `TrialNetworkDecoder`, `EnvelopeDecoder` and `filter_bank.Settings` describe the parameters.
    """

    recipe = "envelope-cnn"

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        channels: list[str] | None = None,
        bands: Any = BANDS,
        pairs_per_band: int = 2,
        selected_pairs: int = 4,
        shrinkage: float = 0.1,
        max_sfreq: float = 256.0,
        envelope_sfreq: float = 20.0,
        epochs: int = 200,
        patience: int = 40,
        batch_size: int = 64,
        learning_rate: float = 0.001,
        weight_penalty: float = 0.005,
        validation_share: float = 0.3,
        refit: bool = True,
        align: bool = False,
        augment: Any = (),
        seed: int | None = 0,
        verbose: bool = True,
    ) -> None:
        self.sfreq = sfreq
        self.channels = channels
        self.bands = bands
        self.pairs_per_band = pairs_per_band
        self.selected_pairs = selected_pairs
        self.shrinkage = shrinkage
        self.max_sfreq = max_sfreq
        self.envelope_sfreq = envelope_sfreq
        self.epochs = epochs
        self.patience = patience
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.weight_penalty = weight_penalty
        self.validation_share = validation_share
        self.refit = refit
        self.align = align
        self.augment = augment
        self.seed = seed
        self.verbose = verbose

    def _build_network(self, shape: tuple[int, int], labelled_share: float, seed: int) -> "EnvelopeModel":
        from eegbci_tf.svae.cnn import EnvelopeCNN

        return EnvelopeCNN(*shape, len(self.classes_), float(self.weight_penalty), seed)


class SVAEDecoder(EnvelopeCNNDecoder):
    """The semi-supervised SVAE. It also learns from unlabelled trials, or those with `y = -1`.

    Args:
        particles: Monte Carlo samples for each trial and step. The paper has 51.
        classifier_weight: Sets λ of equation 7, which is this times the number of values in an envelope,
            divided by the labelled share of the trials. So one value suits any shape and any share.
        z2_size: The length of the latent variable z2.
        filter_rounds: Rounds in which guessed labels improve the spatial filters. The paper has 0.

    The other parameters are `EnvelopeCNNDecoder`'s.
    """

    recipe = "svae"
    learns_from_unlabelled = True

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        channels: list[str] | None = None,
        bands: Any = BANDS,
        pairs_per_band: int = 2,
        selected_pairs: int = 4,
        shrinkage: float = 0.1,
        max_sfreq: float = 256.0,
        envelope_sfreq: float = 20.0,
        epochs: int = 200,
        patience: int = 40,
        batch_size: int = 64,
        learning_rate: float = 0.001,
        weight_penalty: float = 0.005,
        validation_share: float = 0.3,
        refit: bool = True,
        particles: int = 1,
        classifier_weight: float = 0.1,
        z2_size: int = 50,
        filter_rounds: int = 4,
        align: bool = False,
        augment: Any = (),
        seed: int | None = 0,
        verbose: bool = True,
    ) -> None:
        super().__init__(
            sfreq=sfreq,
            channels=channels,
            bands=bands,
            pairs_per_band=pairs_per_band,
            selected_pairs=selected_pairs,
            shrinkage=shrinkage,
            max_sfreq=max_sfreq,
            envelope_sfreq=envelope_sfreq,
            epochs=epochs,
            patience=patience,
            batch_size=batch_size,
            learning_rate=learning_rate,
            weight_penalty=weight_penalty,
            validation_share=validation_share,
            refit=refit,
            align=align,
            augment=augment,
            seed=seed,
            verbose=verbose,
        )
        self.particles = particles
        self.classifier_weight = classifier_weight
        self.z2_size = z2_size
        self.filter_rounds = filter_rounds

    def check_params(self) -> None:
        super().check_params()
        require_integer("particles", self.particles)
        require_positive("classifier_weight", self.classifier_weight)
        require_integer("z2_size", self.z2_size)
        require_integer("filter_rounds", self.filter_rounds, 0)

    def reconstruct(self, X: Any) -> np.ndarray:
        """What the model makes of each trial's `envelopes`, `(trials, rows, times)`."""
        envelopes = self.envelopes(X)
        return in_batches(self.network_.reconstruct, envelopes)

    def sample(self, label: Any, n: int = 1, *, seed: int = 0, noise: bool = False) -> np.ndarray:
        """`n` new envelopes of a class, `(n, rows, times)`. `noise` adds that of p(x | z1) to its mean."""
        self._require_fitted()
        require_integer("n", n)
        names = [str(name) for name in self.classes_]
        if str(label) not in names:
            raise unknown_name("class", str(label), names)
        return self.network_.sample(np.full(n, names.index(str(label)), np.int32), seed, noise).numpy()

    def _after_training(self, envelopes: Callable[[], np.ndarray], targets: np.ndarray) -> None:
        self.network_.centre_samples(in_batches(self.network_.encode, envelopes()), targets)

    def _choose_filters(
        self, covariances: BandCovariances, targets: np.ndarray, unlabelled: np.ndarray, rng: np.random.Generator
    ) -> FilterBank:
        return self_trained_bank(covariances, targets, unlabelled, self.filter_rounds, rng)

    def _build_network(self, shape: tuple[int, int], labelled_share: float, seed: int) -> "EnvelopeModel":
        from eegbci_tf.svae.model import SVAE

        return SVAE(
            *shape,
            len(self.classes_),
            particles=int(self.particles),
            classifier_weight=self.classifier_weight * shape[0] * shape[1] / labelled_share,
            z2_size=int(self.z2_size),
            weight_penalty=float(self.weight_penalty),
            seed=seed,
        )
