"""`brain-typing` with a stage left out. Each is the same decoder with other defaults."""

from functools import partialmethod
from typing import Any

from eegbci_tf.brain_typing.decoders import BrainTypingDecoder


def _with_defaults(**params: Any) -> Any:
    """`BrainTypingDecoder.__init__` with other defaults, in a signature that scikit-learn can read."""
    return partialmethod(BrainTypingDecoder.__init__, **params)


class RNNDecoder(BrainTypingDecoder):
    """The RNN with its own softmax (Table IV)."""

    recipe = "brain-typing-rnn"
    __init__ = _with_defaults(features="rnn", autoencoder_units=0, classifier="softmax")


class CNNDecoder(BrainTypingDecoder):
    """The CNN with its own softmax (Table IV)."""

    recipe = "brain-typing-cnn"
    __init__ = _with_defaults(features="cnn", autoencoder_units=0, classifier="softmax")


class RNNFeaturesDecoder(BrainTypingDecoder):
    """The RNN's features alone into the autoencoder and XGBoost (Table V)."""

    recipe = "brain-typing-rnn-features"
    __init__ = _with_defaults(features="rnn")


class CNNFeaturesDecoder(BrainTypingDecoder):
    """The CNN's features alone into the autoencoder and XGBoost (Table V)."""

    recipe = "brain-typing-cnn-features"
    __init__ = _with_defaults(features="cnn")


class NoAutoencoderDecoder(BrainTypingDecoder):
    """The stacked features straight into XGBoost (section III-A)."""

    recipe = "brain-typing-no-autoencoder"
    __init__ = _with_defaults(autoencoder_units=0)


ABLATIONS = (RNNDecoder, CNNDecoder, RNNFeaturesDecoder, CNNFeaturesDecoder, NoAutoencoderDecoder)
