"""Which English word follows the last two, from the trigram model that PocketSphinx ships for everyday speech."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

# Each new context asks the model about this many words, at about a microsecond each.
N_WORDS = 3000
# PocketSphinx gives logarithms to this base.
_BASE = 1.0001
_START, _END = "<s>", "</s>"

History = tuple[str, ...]


class Trigrams:
    """The model, for a list of `words`. A history is the last two words, the latest first."""

    def __init__(self, model: Any, words: Sequence[str]) -> None:
        self._model, self.words = model, list(words)
        self.following = functools.lru_cache(512)(self._following)

    def ends_sentence(self, history: History) -> float:
        """The probability that nothing follows."""
        return _BASE ** self._model.prob([_END, *history])

    def _following(self, history: History) -> np.ndarray:
        """`(words,)`, given that the sentence goes on. The rest of 1 belongs to words outside the list."""
        logarithm = self._model.prob
        shares = _BASE ** np.array([logarithm([word, *history]) for word in self.words], float)
        return (shares / max(1 - self.ends_sentence(history), 1.001 * shares.sum())).astype(np.float32)


def history_of(text: str) -> History:
    """The last two words of the sentence under way. A word that the model cannot know cuts it short."""
    words = [_START, *re.findall(r"[^ ,:-]+", re.split(r"[.?!\n]", text)[-1])]
    latest = words[:-3:-1]
    usable = [word.isascii() and word.isprintable() for word in latest]
    return tuple(latest[: [*usable, False].index(False)])


@functools.cache
def english_model() -> Any:
    """PocketSphinx's model, or `None` if that package is not installed."""
    try:
        import pocketsphinx
    except ImportError:
        return None
    from importlib.resources import files

    # Not `get_model_path`, which an environment variable can point at another language.
    path = files(pocketsphinx) / "model" / "en-us" / "en-us.lm.bin"
    return pocketsphinx.NGramModel.readfile(str(path)) if path.is_file() else None
