"""How a trained network decoder stands up to adversarial perturbation."""

from collections.abc import Iterable

import numpy as np

from eegbci_tf.data.trials import Trials
from eegbci_tf.decoding.network_decoder import NetworkDecoder
from eegbci_tf.nsl_eegnet.adversarial import AdversarialModel

_TRIALS_AT_ONCE = 64


def accuracy_under_attack(
    decoder: NetworkDecoder, trials: Trials, steps: Iterable[float], norm: str = "infinity"
) -> dict[float, float]:
    """Accuracy when each trial moves one step along this decoder's own loss gradient, for each step.

    Steps are in the unit of the recipe's `step`: the filtered training signal's typical deviation.
    """
    inputs, targets = decoder.network_examples(trials)
    attacker = AdversarialModel(decoder.network_, norm=norm)
    attacker.compile(loss="sparse_categorical_crossentropy")
    parts = np.array_split(np.arange(len(targets)), -(-len(targets) // _TRIALS_AT_ONCE))
    directions = [attacker.perturb(inputs[rows], targets[rows], step=1.0) - inputs[rows] for rows in parts]
    accuracies = {}
    for step in steps:
        outputs = [decoder.network_(inputs[rows] + step * move) for rows, move in zip(parts, directions, strict=True)]
        accuracies[step] = float(np.mean(np.concatenate(outputs).argmax(axis=1) == targets))
    return accuracies
