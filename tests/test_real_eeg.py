"""The main job on PhysioNet's recordings."""

import json

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf

from eegbci_tf import load, load_decoder
from eegbci_tf.data.fingerprints import recognised


@pytest.mark.long
def test_nsl_eegnet_and_tangent_decode_subjects_2_and_7(cli, data_dir):
    result = cli("evaluate", "nsl-eegnet,tangent", "physionet", "--subjects", "2,7", "--data-dir", data_dir, "--json")
    recipes = json.loads(result.out)["recipes"]
    assert recipes["nsl-eegnet"]["accuracy"] >= 0.75
    assert recipes["tangent"]["accuracy"] >= 0.85


@pytest.mark.long
@pytest.mark.parametrize("recipe", ["nsl-eegnet", "svae", "fbcsp-nbpw", "tangent"])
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


def test_own_labels_follow_the_meaning_of_a_code(cli, data_dir):
    folder = data_dir / "eegmmidb/S007"
    cli("train", "tangent", folder / "S007R04.edf", "--events", "T1=L,T2=R", "--out", "m")
    assert (
        cli("predict", "m", "physionet", "--subjects", 7, "--runs", 8, "--data-dir", data_dir, "--out", "p.csv").code
        == 0
    )
    expected = load("physionet", subjects=7, runs=8, data_dir=data_dir).y
    assert pd.read_csv("p.csv")["label"].tolist() == [label[0].upper() for label in expected]
    assert cli("predict", "m", folder / "S007R06.edf", "--out", "p.csv").code == 2


@pytest.mark.parametrize("window", [(0.5, 4), (0.5, 1), (0.5, 0.7)])
def test_no_trial_is_taken_for_another(data_dir, window):
    prints = load("physionet", subjects="1-12", window=window, data_dir=data_dir).fingerprints()
    assert not recognised(prints[::2], prints[1::2]).any()


@pytest.mark.long
def test_svae_and_fbcsp_decode_subjects_2_and_7(cli, data_dir):
    result = cli("evaluate", "svae,fbcsp-nbpw", "physionet", "--subjects", "2,7", "--data-dir", data_dir, "--json")
    assert min(recipe["accuracy"] for recipe in json.loads(result.out)["recipes"].values()) >= 0.75
