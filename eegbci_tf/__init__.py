"""Motor-imagery EEG decoding: recordings in; a decoder, an honest score and a SavedModel out.

Names are imported on first use, so that importing the package loads neither MNE nor TensorFlow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eegbci_tf.version import __version__ as __version__

if TYPE_CHECKING:
    from eegbci_tf.data.cache_entries import cache_entries as cache_entries
    from eegbci_tf.data.cache_entries import clear_cache as clear_cache
    from eegbci_tf.data.cache_settings import cache_directory as cache_directory
    from eegbci_tf.data.simulator import simulate as simulate
    from eegbci_tf.data.sources import load as load
    from eegbci_tf.data.sources import source_identity as source_identity
    from eegbci_tf.data.trials import Trials as Trials
    from eegbci_tf.decoding.decoder import Decoder as Decoder
    from eegbci_tf.errors import EegbciError as EegbciError
    from eegbci_tf.errors import EegbciWarning as EegbciWarning
    from eegbci_tf.evaluation.audit import audit as audit
    from eegbci_tf.evaluation.execution import Runner as Runner
    from eegbci_tf.evaluation.scoring import evaluate as evaluate
    from eegbci_tf.evaluation.study_source import Source as Source
    from eegbci_tf.evaluation.tuning import orthogonal_search as orthogonal_search
    from eegbci_tf.own_models import keras_recipe as keras_recipe
    from eegbci_tf.recipes import load_decoder as load_decoder
    from eegbci_tf.recipes import make_decoder as make_decoder
    from eegbci_tf.recipes import recipe_names as recipe_names
    from eegbci_tf.recipes import register_recipe as register_recipe
    from eegbci_tf.transfer.pretraining import pretrain as pretrain

_HOMES = {
    "Decoder": "decoding.decoder",
    "EegbciError": "errors",
    "EegbciWarning": "errors",
    "Runner": "evaluation.execution",
    "Source": "evaluation.study_source",
    "Trials": "data.trials",
    "cache_directory": "data.cache_settings",
    "cache_entries": "data.cache_entries",
    "clear_cache": "data.cache_entries",
    "audit": "evaluation.audit",
    "evaluate": "evaluation.scoring",
    "keras_recipe": "own_models",
    "load": "data.sources",
    "load_decoder": "recipes",
    "make_decoder": "recipes",
    "orthogonal_search": "evaluation.tuning",
    "pretrain": "transfer.pretraining",
    "recipe_names": "recipes",
    "register_recipe": "recipes",
    "simulate": "data.simulator",
    "source_identity": "data.sources",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
