"""Decoder files as released, trained on simulated data. They must keep opening, with the answers they gave then."""

from pathlib import Path

import numpy as np
import pytest

from eegbci_tf import load_decoder

FOLDER = Path(__file__).with_name("format_1")
with np.load(FOLDER / "answers.npz") as stored:
    ANSWERS = dict(stored)
X = ANSWERS.pop("X")


@pytest.mark.parametrize("recipe", sorted(ANSWERS))
def test_a_released_decoder_gives_the_same_answers(recipe):
    decoder = load_decoder(FOLDER / f"{recipe}.eegbci")
    assert decoder.recipe == recipe
    np.testing.assert_allclose(decoder.predict_proba(X), ANSWERS[recipe], atol=1e-4)
