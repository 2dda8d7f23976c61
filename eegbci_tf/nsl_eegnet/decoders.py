"""The recipes `eegnet` and `nsl-eegnet`, with the settings of Raza et al. 2020, section II-D."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

from eegbci_tf.data.trials import Trials
from eegbci_tf.decoding.network_decoder import NetworkDecoder
from eegbci_tf.errors import require_fraction, require_integer, require_positive, unknown_name
from eegbci_tf.preprocessing.filters import Band

if TYPE_CHECKING:
    import keras

NORMS = ("infinity", "l2", "l1")


class EEGNetDecoder(NetworkDecoder):
    """A band-pass filter and EEGNet-8,2.

    Args:
        kernel_length: Samples in each temporal filter.
        dropout: The rate after each of the two blocks.
        epochs, batch_size, learning_rate: Of training with Adam.

    `Decoder`, `FilteredDecoder` and `TrialNetworkDecoder` describe the other parameters.
    """

    recipe = "eegnet"

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        channels: list[str] | None = None,
        band: Band | None = (8.0, 30.0),
        max_sfreq: float = 512.0,
        kernel_length: int = 64,
        dropout: float = 0.25,
        epochs: int = 300,
        batch_size: int = 16,
        learning_rate: float = 0.001,
        align: bool = False,
        augment: Any = (),
        seed: int | None = 0,
        verbose: bool = True,
    ) -> None:
        self.sfreq = sfreq
        self.channels = channels
        self.band = band
        self.max_sfreq = max_sfreq
        self.kernel_length = kernel_length
        self.dropout = dropout
        self.epochs = epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.align = align
        self.augment = augment
        self.seed = seed
        self.verbose = verbose

    def check_params(self) -> None:
        super().check_params()
        require_integer("kernel_length", self.kernel_length)
        require_fraction("dropout", self.dropout)

    def accuracy_under_attack(self, trials: Trials, steps: Iterable[float]) -> dict[float, float]:
        """Accuracy after an adversarial step of each size; see `robustness`."""
        from eegbci_tf.nsl_eegnet.robustness import accuracy_under_attack

        return accuracy_under_attack(self, trials, steps)

    def _build_network(self, n_channels: int, n_times: int, n_classes: int, seed: int) -> "keras.Model":
        from eegbci_tf.nsl_eegnet.network import EEGNet

        return EEGNet(n_channels, n_times, n_classes, int(self.kernel_length), float(self.dropout), seed=seed)


class AdversarialTraining(NetworkDecoder):
    """Trains any recipe's network inside NSL's adversarial regularisation.

    Args:
        multiplier: The weight of the adversarial loss.
        step: The size of the perturbation, as a share of the filtered signal's typical deviation.
        norm: The norm of a whole trial in which `step` is measured: "infinity", "l2" or "l1".
    """

    multiplier: float
    step: float
    norm: str

    def check_params(self) -> None:
        super().check_params()
        require_positive("multiplier", self.multiplier, or_zero=True)
        require_positive("step", self.step, or_zero=True)
        if self.norm not in NORMS:
            raise unknown_name("norm", self.norm, NORMS)

    def _wrap(self, network: "keras.Model") -> "keras.Model":
        from eegbci_tf.nsl_eegnet.adversarial import AdversarialModel

        return AdversarialModel(network, float(self.multiplier), float(self.step), self.norm)

    def _wrap_key(self) -> Hashable:
        return (self.multiplier, self.step, self.norm)


class NSLEEGNetDecoder(AdversarialTraining, EEGNetDecoder):
    """A band-pass filter and EEGNet-8,2, trained inside NSL's adversarial regularisation.

    `AdversarialTraining` and `EEGNetDecoder` describe the parameters.
    """

    recipe = "nsl-eegnet"

    def __init__(
        self,
        *,
        sfreq: float | None = None,
        channels: list[str] | None = None,
        band: Band | None = (8.0, 30.0),
        max_sfreq: float = 512.0,
        kernel_length: int = 64,
        dropout: float = 0.25,
        epochs: int = 300,
        batch_size: int = 32,
        learning_rate: float = 0.001,
        multiplier: float = 0.2,
        step: float = 0.1,
        norm: str = "infinity",
        align: bool = False,
        augment: Any = (),
        seed: int | None = 0,
        verbose: bool = True,
    ) -> None:
        super().__init__(
            sfreq=sfreq,
            channels=channels,
            band=band,
            max_sfreq=max_sfreq,
            kernel_length=kernel_length,
            dropout=dropout,
            epochs=epochs,
            batch_size=batch_size,
            learning_rate=learning_rate,
            align=align,
            augment=augment,
            seed=seed,
            verbose=verbose,
        )
        self.multiplier = multiplier
        self.step = step
        self.norm = norm
