"""`Seen`: whose data went into a base, so that it is never scored on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from eegbci_tf.data.fingerprints import N_BITS, recognised
from eegbci_tf.data.trials import NAMELESS_PERSON, Trials


@dataclass(frozen=True, eq=False)
class Seen:
    """People by name, as `Trials.people` gives them, and `(trials, bytes)` fingerprints of their trials."""

    people: tuple[str, ...] = ()
    fingerprints: np.ndarray = field(default_factory=lambda: np.empty((0, N_BITS // 8), np.uint8))

    @classmethod
    def of(cls, trials: Trials) -> "Seen":
        return cls(tuple(dict.fromkeys(trials.people())), trials.fingerprints())

    def among(self, trials: Trials) -> list[str]:
        """Those people of `trials` who were seen, or any of whose trials was."""
        if not self.people or not len(trials):
            return []
        people, fingerprints = np.array(trials.people()), trials.fingerprints()
        # Every recording that does not say whose it is has the same name. A flat trial is no one's copy.
        by_name = np.isin(people, self.people) & (people != NAMELESS_PERSON)
        by_signal = recognised(fingerprints, self.fingerprints) & fingerprints.any(axis=1)
        return list(dict.fromkeys(people[by_name | by_signal].tolist()))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"seen/people": np.array(self.people, dtype=str), "seen/fingerprints": self.fingerprints}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Seen":
        fingerprints = arrays["seen/fingerprints"].astype(np.uint8, casting="no").reshape(-1, N_BITS // 8)
        return cls(tuple(map(str, arrays["seen/people"])), fingerprints)
