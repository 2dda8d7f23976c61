"""The main job on PhysioNet's recordings."""

import json

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf

from eegbci_tf import load, load_decoder


def test_nsl_eegnet_and_tangent_decode_subjects_2_and_7(cli, data_dir):
    result = cli("evaluate", "nsl-eegnet,tangent", "physionet", "--subjects", "2,7", "--data-dir", data_dir, "--json")
    recipes = json.loads(result.out)["recipes"]
    assert recipes["nsl-eegnet"]["accuracy"] >= 0.75
    assert recipes["tangent"]["accuracy"] >= 0.85


@pytest.mark.parametrize("recipe", ["nsl-eegnet", "tangent"])
def test_from_recording_to_saved_model(cli, data_dir, recipe):
    assert (
        cli("train", recipe, "physionet", "--subjects", 7, "--runs", "4,8", "--data-dir", data_dir, "--out", "m").code
        == 0
    )
    assert cli("predict", "m", data_dir / "eegmmidb/S007/S007R12.edf", "--out", "p.csv").code == 0
    assert cli("export", "m", "--out", "sm").code == 0
    trials, table = load("physionet", subjects=7, runs=12, data_dir=data_dir), pd.read_csv("p.csv")
    assert table["label"].tolist() == trials.y.tolist()
    served = tf.saved_model.load("sm").signatures["serving_default"](eeg=trials.X)["probabilities"]
    np.testing.assert_allclose(served, table[["p_left", "p_right"]], atol=1e-4, rtol=0)
    np.testing.assert_allclose(served, load_decoder("m").predict_proba(trials.X), atol=1e-4, rtol=0)

    # In run 6, T1 and T2 are fists and feet.
    refused = cli("predict", "m", data_dir / "eegmmidb/S007/S007R06.edf", "--out", "p.csv")
    assert refused.code == 2
    assert "T1 = fists" in refused.err
