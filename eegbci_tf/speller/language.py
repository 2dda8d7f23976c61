"""The language prior: which character comes next, from wordfreq's word frequencies and the user's own phrases."""

import functools
import itertools
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from eegbci_tf.errors import SettingError, listed, unknown_name

# What follows a word, in the order in which the speller sorts it. A line's end comes first, as in a dictionary.
SEPARATORS = {"\n": 0.03, " ": 0.88, ".": 0.04, ",": 0.025, "?": 0.015, "!": 0.005, ":": 0.002, "-": 0.003}
_IN_EVERY_LANGUAGE = "'0123456789abcdefghijklmnopqrstuvwxyz"
# wordfreq folds these away.
_FOLDED_LETTERS = {"de": "ß", "el": "ς"}
# These need an input method, or have no spaces between words.
_WITHOUT_ALPHABET = ("ja", "ko", "zh")
_N_WORDS, _N_WORDS_FOR_SPELLING, _RAREST_LETTER = 100_000, 10_000, 3e-5
# Shares of the prior: words that no list has, any character at all, and the words of the user's phrases.
_UNLISTED, _ANYTHING, _OWN_WORDS = 0.02, 0.002, 0.15
# The odds that one of the user's phrases starts a sentence, or starts within one.
_PHRASE_ODDS, _INNER_PHRASE_ODDS = 0.5, 0.03
# No more of the text than this is read, so the work does not grow with it.
CONTEXT = 120


def normalised(text: str) -> str:
    """`text` as the speller writes it: composed, in lower case, with plain apostrophes and single spaces."""
    lines = unicodedata.normalize("NFC", text.replace("İ", "i").lower()).replace("\u2019", "'").splitlines()
    return "\n".join(" ".join(line.split()) for line in lines)


class Language:
    """The probability of each next character. None is impossible, so anything in `alphabet` can be typed.

    Args:
        code: One of wordfreq's languages, such as "en" or "de".
        phrases: The user's own phrases, names or words. They become likelier, and their characters join the alphabet.

    Attributes:
        alphabet: Every character, in the order in which the speller sorts them.
    """

    def __init__(self, code: str = "en", phrases: Iterable[str] = ()) -> None:
        phrases = [phrases] if isinstance(phrases, str) else list(phrases)
        self.code = code
        self.phrases = sorted(line for phrase in phrases for line in normalised(phrase).splitlines() if line)
        frequencies, letters = _vocabulary(code)
        letters = letters | {char for char in "".join(self.phrases) if char.isprintable()} - set(SEPARATORS)
        self.alphabet = "".join(SEPARATORS) + "".join(sorted(letters, key=_dictionary_order))
        self.position = {char: index for index, char in enumerate(self.alphabet)}
        self._ends = np.array([SEPARATORS.get(char, 0.0) for char in self.alphabet])
        self._spelling = self._letter_pairs(itertools.islice(frequencies, _N_WORDS_FOR_SPELLING))
        own = Counter(word for phrase in self.phrases for word in _words(phrase))
        frequencies = dict(frequencies)
        for word, count in own.items():
            frequencies[word] = frequencies.get(word, 0) + _OWN_WORDS * count / max(own.total(), 20)
        self._words = sorted(frequencies)
        self._frequencies = np.array([frequencies[word] for word in self._words])
        self._within_word = functools.lru_cache(4096)(self._after_stem)

    def next_character(self, text: str) -> np.ndarray:
        """`(alphabet,)`, the probability of each character after `text`."""
        text = text[-CONTEXT:].lower()
        probabilities = self._without_phrases(text)
        if self.phrases:
            probabilities = probabilities + self._from_phrases(text)
        return (1 - _ANYTHING) * probabilities / probabilities.sum() + _ANYTHING / len(self.alphabet)

    def bits(self, text: str) -> float:
        """How much information it takes to type `text`."""
        self.require_typable(text)
        return -sum(float(np.log2(self.next_character(text[:at])[self.position[c]])) for at, c in enumerate(text))

    def require_typable(self, text: str) -> None:
        """Raise a `SettingError` unless all of `text` is in the alphabet."""
        if missing := sorted(set(text) - set(self.alphabet)):
            raise SettingError(
                f"The alphabet of the language {self.code!r} has no {listed(map(repr, missing))}. "
                "Choose another language, or add a phrase that has them."
            )

    def _without_phrases(self, text: str) -> np.ndarray:
        stem = text[max(map(text.rfind, SEPARATORS)) + 1 :]
        probabilities = self._within_word(stem)
        if stem or text[-1:] not in tuple(".,?!:"):
            return probabilities
        gap = np.zeros(len(self.alphabet))
        gap[[self.position[char] for char in " \n."]] = 0.7, 0.28, 0.02
        return 0.95 * gap + 0.05 * probabilities

    def _after_stem(self, stem: str) -> np.ndarray:
        """The listed words that start so, mixed with a word that is spelt letter by letter."""
        listed_words = np.zeros(len(self.alphabet))
        first, last = _range(self._words, stem)
        if first < last and self._words[first] == stem:
            listed_words += self._frequencies[first] * self._ends
            first += 1
        while first < last:
            char = self._words[first][len(stem)]
            stop = _range(self._words, stem + char)[1]
            listed_words[self.position[char]] += self._frequencies[first:stop].sum()
            first = stop
        # Row 0 is a word's start. It also stands in for a character that only a helper can type.
        rows = [0, *(self.position.get(char, 0) for char in stem)]
        unlisted = max(_UNLISTED * self._spelling[rows[:-1], rows[1:]].prod(), 1e-100)
        probabilities = listed_words + unlisted * self._spelling[rows[-1]]
        return probabilities / probabilities.sum()

    def _letter_pairs(self, words: Iterable[str]) -> np.ndarray:
        """`(alphabet, alphabet)`, the probability of the next character given the last, in words at large."""
        pairs = Counter(pair for word in words for pair in itertools.pairwise(f"\n{word}\n"))
        counts = np.tile(0.2 * (self._ends == 0), (len(self.alphabet), 1))
        for (last, char), count in pairs.items():
            counts[self.position[last], self.position[char]] += count
        # Numbers are not in the word list.
        digits = [self.position[digit] for digit in "0123456789"]
        counts[0, digits] += 0.04 * counts[0].sum()
        counts[np.ix_(digits, digits)] += 5
        counts[digits, 0] += 40
        ends, counts[:, 0] = counts[:, 0] + 1, 0
        counts += np.outer(ends, self._ends)
        return counts / counts.sum(axis=1, keepdims=True)

    def _from_phrases(self, text: str) -> np.ndarray:
        """For each next character, the odds that a phrase under way goes on with it, against ordinary text."""
        odds = np.zeros(len(self.alphabet))
        for start in range(len(text) + 1):
            if start and text[start - 1] not in " \n":
                continue
            first, last = _range(self.phrases, text[start:])
            if first == last:
                continue
            opens = text[:start].rstrip(" ")[-1:] in ("", *".?!\n")
            by_chance = np.prod(
                [self._without_phrases(text[:at])[self.position[text[at]]] + 1e-6 for at in range(start, len(text))]
            )
            each = (_PHRASE_ODDS if opens else _INNER_PHRASE_ODDS) / max(len(self.phrases), 5) / max(by_chance, 1e-100)
            following = Counter(phrase[len(text) - start :][:1] for phrase in self.phrases[first:last])
            for char, count in following.items():
                if char in self.position:
                    odds[self.position[char]] += each * count
                else:
                    odds += each * count * self._ends
        return odds


def language_codes() -> list[str]:
    """The codes that `Language` takes."""
    return sorted(set(_wordfreq().available_languages()) - set(_WITHOUT_ALPHABET))


@functools.lru_cache(2)
def _vocabulary(code: str) -> tuple[dict[str, float], set[str]]:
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
    for word, share in itertools.islice(commonest.items(), 3 * _N_WORDS_FOR_SPELLING):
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


def _dictionary_order(char: str) -> tuple[bool, str]:
    """Signs and digits come before letters, and an accented letter follows its plain one."""
    return _is_letter(char), unicodedata.normalize("NFD", char.replace("ß", "ss"))


def _words(phrase: str) -> list[str]:
    return "".join(char if char.isprintable() and char not in SEPARATORS else " " for char in phrase).split()


def _range(ordered: list[str], prefix: str) -> tuple[int, int]:
    """Where the entries that start with `prefix` lie."""
    return bisect_left(ordered, prefix), bisect_left(ordered, prefix + "\U0010ffff")
