"""The adaptive mode: a belief over the text, narrowed by questions whose answers are equally likely.

There are three kinds of question. `pick` shows alphabetical ranges of what may come next. `type` and `delete`
ask for a yes or no before the text changes.

Answers to `pick` cannot show that anyone is answering: since the groups are equally likely, a person's choices
look like coin tosses. So the text changes only after a yes, whose class is drawn at random. A signal that ignores
the screen cannot expect to gain from such a bet, whatever it is like, and `intent` keeps the winnings in bits.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegbci_tf.errors import DataError, SettingError, listed, unknown_name
from eegbci_tf.speller.belief import Belief
from eegbci_tf.speller.language import SEPARATORS, Language
from eegbci_tf.speller.typed_text import Speller

# Left to right on the page. Other classes go in the middle.
_SIDES = {"left": -1, "right": 1}
_SIGNS = str.maketrans({" ": "␣", "\n": "⏎"})
# One answer never rules a group out.
_LEAST_LIKELIHOOD, _CERTAIN = 1e-3, 1e-6
_LONGEST_TENTATIVE, _MAX_NODES = 16, 400


@dataclass(frozen=True)
class Rules:
    """When the adaptive mode asks, and when it types.

    Attributes:
        tolerance: How far a group's probability may be from equal, as a share of it, for a shorter label.
        propose, commit: The probabilities at which a change is put to the user, and at which it is made.
        shortest: Words wait until they fill this many characters, or end a sentence, and are confirmed together.
        intent_needed: The bits of evidence that somebody is answering, without which nothing changes.
        intent_spent, intent_kept: Each change uses up so many bits, and at most so many spare ones are kept.
        intent_lost: Below this the tentative text is dropped, and `intent` goes back half way to 0.
        undo: The least probability that the last word is wrong, just after it is typed.
    """

    tolerance: float = 0.15
    propose: float = 0.85
    commit: float = 0.97
    shortest: int = 1
    intent_needed: float = 4.0
    intent_spent: float = 0.5
    intent_kept: float = 1.0
    intent_lost: float = -5.0
    undo: float = 0.005


@dataclass(frozen=True)
class _Question:
    """For `pick`, where each group starts (`None` is deleting); else the `change` and the class that says yes."""

    kind: str
    shares: list[float]
    starts: Sequence[str | None] = ()
    change: str = ""
    yes: int = 0


class AdaptiveSpeller(Speller):
    """Types with two or more classes. Show `view()`, and pass the decoder's evidence on the answer to `update`.

    Args:
        classes: One for each group, such as `Profile.reliable`.
        language: A code such as "en", or a `Language`.
        phrases: The user's own, with a code.
        seed: For the side on which yes appears.

    Attributes:
        intent: Bits of evidence that the signal follows the screen.
    """

    mode = "adaptive"
    _belief: Belief
    _question: _Question
    # The probability that the typed text is wrong.
    _undo: float

    def __init__(
        self,
        classes: Iterable[Any],
        language: str | Language = "en",
        phrases: Iterable[str] = (),
        *,
        text: str = "",
        seed: int = 0,
        rules: Rules | None = None,
    ) -> None:
        self.classes = [str(name) for name in classes]
        if len(set(self.classes)) < max(2, len(self.classes)):
            raise SettingError(f"The adaptive mode needs two or more different classes, not {listed(self.classes)}.")
        self.language = language if isinstance(language, Language) else Language(language, phrases)
        self.text, self.rules, self.intent = text, rules or Rules(), 0.0
        self._names = sorted(self.classes, key=lambda name: _SIDES.get(name.lower().replace("-", "_").split("_")[0], 0))
        self._seed, self._n_checks = seed, 0
        self._recent_yes: list[int] = []
        self._start_afresh()

    def update(self, likelihoods: Mapping[str, float] | Sequence[float] | np.ndarray) -> None:
        """Take one window's likelihood under each class, by name or in the order of `classes`. Any scale will do."""
        self._answer(self._checked(likelihoods), by_helper=False)

    def choose(self, name: str) -> None:
        if name not in self._names:
            raise unknown_name("class", name, self._names)
        self._answer(np.where([other == name for other in self._names], 1, _CERTAIN), by_helper=True)

    @property
    def tentative(self) -> str:
        """What probably comes next, and is not typed yet."""
        return self._belief.likeliest(self.rules.propose / max(1 - self._undo, 1e-9))

    def wanted(self, target: str) -> str:
        """The class that a person who means to write `target`, and then nothing more, imagines now."""
        question, is_right = self._question, target.startswith(self.text) or self.text.rstrip() == target.rstrip()
        rest = target[len(self.text) :].ljust(2 * _LONGEST_TENTATIVE, "\n")
        if question.kind == "pick":
            order = self._belief.order
            begun = [is_right and start is not None and order(start) <= order(rest) for start in question.starts]
            return self._names[sum(begun)]
        agrees = not is_right if question.kind == "delete" else is_right and rest.startswith(question.change)
        return self._names[question.yes if agrees else question.yes - 1]

    def view(self) -> dict[str, Any]:
        question = self._question
        if question.kind == "pick":
            prompt, choices = "Where in the alphabet is what you want to write next?", self._ranges()
        else:
            prompt = f"{question.kind.capitalize()} “{question.change.strip(' ').translate({10: '⏎'}) or '␣'}”?"
            labels = ["Yes" if index == question.yes else "No" for index in range(len(self._names))]
            choices = [{"label": label, "examples": []} for label in labels]
        return {
            "mode": self.mode,
            "text": self.text,
            "tentative": question.change if question.kind == "type" else self.tentative,
            "question": question.kind,
            "prompt": prompt,
            "intent": min(max(self.intent / self.rules.intent_needed, 0.0), 1.0) if self.rules.intent_needed > 0 else 1,
            "choices": [
                {"name": name, **choice, "probability": share}
                for name, choice, share in zip(self._names, choices, question.shares, strict=True)
            ],
        }

    def _ranges(self) -> list[dict[str, Any]]:
        starts, tentative = self._question.starts, self.tentative
        settled = tentative[: tentative.rfind(" ") + 1]
        choices = []
        for index, (start, stop) in enumerate(itertools.pairwise([*starts, None])):
            first, last = (text.translate(_SIGNS) if text else None for text in (start, stop))
            if index == 0 and stop == "":
                label, examples = "Delete", []
            else:
                parts = [f"from {first}"] * bool(first) + [f"before {last}"] * bool(last)
                label = ", ".join(parts) or "Go on"
                examples = self._belief.words_between(start or "", stop, settled, 3)
            deletes = index == 0 and bool(self.text)
            choices.append({"label": label, "from": start, "before": stop, "deletes": deletes, "examples": examples})
        return choices

    def _checked(self, likelihoods: Any) -> np.ndarray:
        """In the page's order, with a largest value of 1."""
        try:
            named = (
                likelihoods if isinstance(likelihoods, Mapping) else dict(zip(self.classes, likelihoods, strict=True))
            )
            values = np.array([named[name] for name in self._names], float)
        except (KeyError, TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim != 1 or not np.isfinite(values).all() or values.min() < 0 or values.max() == 0:
            raise DataError(
                f"Likelihoods must be a number of at least 0 for each of {listed(self.classes)}, not all 0."
            )
        return np.maximum(values / values.max(), _LEAST_LIKELIHOOD)

    def _answer(self, likelihoods: np.ndarray, *, by_helper: bool) -> None:
        question, rules = self._question, self.rules
        if question.kind == "pick":
            total = 1.0
            for index, start in enumerate(question.starts[1:]):
                total *= self._belief.weigh_before(start or "", likelihoods[index] / likelihoods[index + 1])
            self._weigh_undo(likelihoods[0], likelihoods[-1] * total)
        else:
            yes, no = likelihoods[question.yes], np.delete(likelihoods, question.yes).mean()
            if question.kind == "delete":
                self._weigh_undo(yes, no)
            else:
                self._weigh_undo(no, no * self._belief.weigh_prefix(question.change, yes / no))
            expected = question.shares[question.yes]
            if not by_helper:
                self.intent += math.log2((expected * yes + (1 - expected) * no) / likelihoods.mean())
            self._n_checks, self._recent_yes = self._n_checks + 1, [*self._recent_yes[-1:], question.yes]
            is_meant = yes > no and (by_helper or self.intent >= rules.intent_needed)
            if is_meant and self._probability(question.kind, question.change) >= rules.commit:
                self._change(question)
                if not by_helper:
                    self.intent = min(self.intent, rules.intent_needed + rules.intent_kept) - rules.intent_spent
        if self.intent < rules.intent_lost or len(self._belief) > _MAX_NODES:
            self.intent = max(self.intent, rules.intent_lost / 2)
            self._start_afresh()
        else:
            self._question = self._ask()

    def _weigh_undo(self, wrong: float, right: float) -> None:
        undo = self._undo * wrong / (self._undo * wrong + (1 - self._undo) * right)
        # The user may think again at any time.
        self._undo = float(np.clip(undo, self.rules.undo / 10, 1 - 1e-9)) if self.text else 0.0

    def _probability(self, kind: str, change: str) -> float:
        return self._undo if kind == "delete" else (1 - self._undo) * self._belief.probability(change)

    def _change(self, question: _Question) -> None:
        if question.kind == "type":
            self._undo = max(1 - self._probability("type", question.change), self.rules.undo)
            self.text += question.change
            self._belief.advance(question.change)
        else:
            self.text = self.text.removesuffix(question.change)
            self._belief = Belief(self.language, self.text)
            # A mistake may well lie further back.
            self._undo = 0.2 if self.text else 0.0

    def _ask(self) -> _Question:
        n_groups = len(self._names)
        kind, change = ("delete", _last_word(self.text)) if self._undo >= self.rules.propose else ("type", self._ripe())
        if change:
            # Never one class three times running, so that a stuck decoder cannot be lucky.
            allowed = [index for index in range(n_groups) if self._recent_yes != [index, index]]
            yes = allowed[np.random.default_rng([self._seed, self._n_checks]).integers(len(allowed))]
            share = self._probability(kind, change)
            shares = [share if index == yes else (1 - share) / (n_groups - 1) for index in range(n_groups)]
            return _Question(kind, shares, change=change, yes=yes)
        starts: list[str | None] = [None]
        edges, going_on = [0.0], 1 - self._undo
        for remaining in range(n_groups, 1, -1):
            size = (1 - edges[-1]) / remaining
            start, below = self._belief.boundary(
                (edges[-1] + size - self._undo) / going_on, self.rules.tolerance * size / going_on
            )
            starts.append(start)
            edges.append(self._undo + going_on * below)
        return _Question("pick", np.diff([*edges, 1.0]).tolist(), starts)

    def _ripe(self) -> str:
        """The part of the tentative text that is worth confirming: whole words, unless one is very long."""
        tentative = self.tentative
        words = tentative[: max(map(tentative.rfind, SEPARATORS)) + 1]
        if len(words) >= self.rules.shortest or set(words) & set(".?!\n"):
            return words
        return tentative if len(tentative) >= _LONGEST_TENTATIVE else ""

    def _start_afresh(self) -> None:
        self._belief = Belief(self.language, self.text)
        self._undo = self.rules.undo if self.text else 0.0
        self._question = self._ask()

    def _progress(self) -> dict[str, Any]:
        return {
            "alphabet": self.language.alphabet,
            "belief": self._belief.state(),
            "undo": self._undo,
            "intent": self.intent,
            "checks": [self._n_checks, *self._recent_yes],
        }

    def _resume(self, progress: dict[str, Any]) -> None:
        undo, intent = float(progress["undo"]), float(progress["intent"])
        n_checks, *recent_yes = map(int, progress["checks"])
        if progress["alphabet"] != self.language.alphabet or not (
            0 <= undo < 1 and abs(intent) < 1e3 and n_checks >= 0
        ):
            raise ValueError("the evidence does not apply")
        self._belief.restore(progress["belief"])
        self._undo, self.intent, self._n_checks, self._recent_yes = undo, intent, n_checks, recent_yes
        self._question = self._ask()


def _last_word(text: str) -> str:
    """With what follows it, and no longer than one confirmation can have typed."""
    end = text[-2 * _LONGEST_TENTATIVE :]
    return end[max(map(end.rstrip("".join(SEPARATORS)).rfind, SEPARATORS)) + 1 :]
