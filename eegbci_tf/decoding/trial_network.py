"""What the recipes that train a network on whole trials share: their training settings, `align` and `augment`."""

from typing import Any, ClassVar

import numpy as np

from eegbci_tf.data.trials import Trials
from eegbci_tf.decoding.decoder import Decoder
from eegbci_tf.decoding.networks import check_training_params
from eegbci_tf.errors import SettingError
from eegbci_tf.preprocessing.alignment import Alignment, recordings_of, warn_of_single_classes
from eegbci_tf.preprocessing.augmentation import AUGMENTATIONS, augmentation_names


class TrialNetworkDecoder(Decoder):
    """A decoder with one Keras network, `network_`. TensorFlow is loaded on first use.

    Args:
        align: Whiten the training trials of each subject and session by their mean covariance. New trials are
            whitened by the mean of those references, until `aligned_to` or `follow` gives another.
        augment: Names from `augmentations`, as a list or as in "segments+shift". `True` is "segments".
    """

    uses_tensorflow = True
    takes_validation_data = True
    takes_callbacks = True
    takes_origins = True
    streams = True
    augmentations: ClassVar[tuple[str, ...]] = AUGMENTATIONS

    epochs: int
    batch_size: int
    learning_rate: float
    # Off for a subclass that does not list them.
    align: bool = False
    augment: Any = ()

    @property
    def aligns(self) -> bool:
        return bool(getattr(self, "fitted_params_", {}).get("align", self.align))

    def check_params(self) -> None:
        super().check_params()
        check_training_params(self)
        augmentation_names(self.augment, self.augmentations)
        if not isinstance(self.align, bool | np.bool_):
            raise SettingError(f"align must be true or false, not {self.align!r}.")

    def _recordings(self, trials: Trials | None, n_trials: int) -> np.ndarray:
        """`(trials,)`, the number of each training trial's subject and session."""
        if trials is None:
            return np.zeros(n_trials, int)
        if self.aligns:
            warn_of_single_classes(trials)
        return recordings_of(trials)

    def _stored_alignment(self, arrays: dict[str, np.ndarray], *leading_shape: int) -> Alignment | None:
        if not self.aligns:
            return None
        size = self.input_.n_channels
        return Alignment(arrays["alignment_reference"].astype(np.float64).reshape(*leading_shape, size, size))

    def _alignment_arrays(self) -> dict[str, np.ndarray]:
        return {"alignment_reference": self.alignment_reference_} if self.aligns else {}
