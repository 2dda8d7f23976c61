"""A language's words and letters, from wordfreq."""

import functools
import itertools
import unicodedata
from typing import Any

from eegbci_tf.errors import SettingError, unknown_name

_IN_EVERY_LANGUAGE = "'0123456789abcdefghijklmnopqrstuvwxyz"
# wordfreq folds these away.
_FOLDED_LETTERS = {"de": "ß", "el": "ς"}
# These need an input method, or have no spaces between words.
_WITHOUT_ALPHABET = ("ja", "ko", "zh")
_N_WORDS, _N_WORDS_FOR_LETTERS, _RAREST_LETTER = 100_000, 30_000, 3e-5


def language_codes() -> list[str]:
    """The codes that `Language` takes."""
    return sorted(set(_wordfreq().available_languages()) - set(_WITHOUT_ALPHABET))


@functools.lru_cache(2)
def vocabulary(code: str) -> tuple[dict[str, float], set[str]]:
    """The commonest words, from the first, with frequencies that sum to 1; and the letters that they need."""
    if code in _WITHOUT_ALPHABET:
        raise SettingError(f"The language {code!r} needs an input method, which the speller lacks. Choose another.")
    if code not in language_codes():
        raise unknown_name("language", code, language_codes())
    commonest = dict(itertools.islice(_wordfreq().get_frequency_dict(code).items(), _N_WORDS))
    if code == "el":
        sigma = "\N{GREEK SMALL LETTER SIGMA}"
        commonest = {word[:-1] + word[-1].replace(sigma, "ς"): share for word, share in commonest.items()}
    shares: dict[str, float] = {}
    for word, share in itertools.islice(commonest.items(), _N_WORDS_FOR_LETTERS):
        for char in word:
            shares[char] = shares.get(char, 0) + share
    letters = {char for char, share in shares.items() if share > _RAREST_LETTER and _is_letter(char)}
    letters |= set(_IN_EVERY_LANGUAGE + _FOLDED_LETTERS.get(code, ""))
    # wordfreq writes every digit of a number as 0.
    allowed = letters - {"0"}
    words = {word: share for word, share in commonest.items() if allowed.issuperset(word)}
    total = sum(words.values())
    return {word: share / total for word, share in words.items()}, letters


def _wordfreq() -> Any:
    try:
        import wordfreq
    except ImportError as error:
        raise SettingError(
            'The adaptive mode needs wordfreq. Install it with: pip install "eegbci-tf[speller]"'
        ) from error
    return wordfreq


def _is_letter(char: str) -> bool:
    return unicodedata.category(char)[0] in "LM" and not "\ufe00" <= char <= "\ufe0f"


def dictionary_order(char: str) -> tuple[bool, str]:
    """Signs and digits come before letters, and an accented letter follows its plain one."""
    return _is_letter(char), unicodedata.normalize("NFD", char.replace("ß", "ss"))
