"""`keras_recipe` and `--import`."""

import json
import pickle
import random
import subprocess
import sys
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf
from keras import layers
from sklearn.base import clone

from eegbci_tf import EegbciError, keras_recipe, load_decoder, make_decoder, recipes

QUICK = {"epochs": 30, "learning_rate": 0.05, "verbose": False}


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(recipes, "_recipes", dict(recipes._recipes))


def sequential(n_channels, n_times, n_classes, activation="relu", hidden_units=(8,)):
    hidden = [layers.Dense(units, activation) for units in hidden_units]
    ends = [layers.GlobalAveragePooling1D(), layers.Dropout(0.1), layers.Dense(n_classes, "softmax")]
    return keras.Sequential([layers.Permute((2, 1)), *hidden, *ends])


def functional(n_channels, n_times, n_classes):
    eeg = keras.Input((n_channels, n_times))
    power = layers.Lambda(lambda x: tf.math.log(tf.reduce_mean(x**2, axis=-1) + 1e-6))(eeg)
    return keras.Model(eeg, layers.Dense(n_classes, "softmax")(power))


class Subclassed(keras.Model):
    def __init__(self, n_channels, n_times, n_classes, sources=4):
        super().__init__()
        self.mix, self.norm = layers.Dense(sources), layers.BatchNormalization(momentum=0.5)
        self.out = layers.Dense(n_classes, "softmax")

    def call(self, eeg, training=False):
        power = keras.ops.mean(self.mix(keras.ops.swapaxes(eeg, 1, 2)) ** 2, axis=1)
        return self.out(self.norm(keras.ops.log(power + 1e-6), training=training))


@pytest.mark.parametrize(("build", "recipe"), [(sequential, "own"), (functional, "own"), (Subclassed, "nsl-own")])
def test_any_kind_of_model_learns_and_is_saved_sent_and_exported(build, recipe, easy, tmp_path):
    from ai_edge_litert.interpreter import Interpreter

    assert keras_recipe("own", **QUICK)(build) is build
    decoder = make_decoder(recipe, align=True, augment="segments").fit(easy[:48], validation_data=easy[48:])
    test = easy[48:]
    expected = decoder.predict_proba(test)
    assert decoder.history_["val_accuracy"][-1] == pytest.approx(decoder.score(test))
    assert decoder.score(test) >= 0.8
    assert np.mean(decoder.aligned_to(easy[:24]).follow().predict(test) == test.y) >= 0.8
    assert (min(decoder.history_.get("scaled_adversarial_loss", [0])) > 0) == (recipe == "nsl-own")

    decoder.save(tmp_path / "a.eegbci")
    for twin in (load_decoder(tmp_path / "a.eegbci"), pickle.loads(pickle.dumps(decoder))):
        assert (type(twin), twin.get_params()) == (type(decoder), decoder.get_params())
        np.testing.assert_array_equal(twin.predict_proba(test), expected)
    decoder.export(tmp_path / "model")
    decoder.export(tmp_path / "model.tflite", "litert")
    saved = tf.saved_model.load(tmp_path / "model")
    for serve in (
        saved.signatures["serving_default"],
        Interpreter(str(tmp_path / "model.tflite")).get_signature_runner(),
    ):
        np.testing.assert_allclose(serve(eeg=test.X)["probabilities"], expected, atol=1e-4)


def test_the_seed_decides_and_a_backup_resumes_only_the_same_model(easy, tmp_path):
    def stop(epoch, logs):
        if epoch == 2:
            raise KeyboardInterrupt

    keras_recipe("own", **QUICK | {"epochs": 4})(sequential)
    decoder = make_decoder("own", hidden_units=(3, 2))
    random.seed(1)
    expected = decoder.fit(easy).predict_proba(easy)
    assert [layer.units for layer in decoder.network_.layers[1:3]] == [3, 2]
    assert not np.array_equal(clone(decoder).set_params(seed=1).fit(easy).predict_proba(easy), expected)
    with pytest.raises(KeyboardInterrupt):
        clone(decoder).fit(easy, backup=tmp_path / "b", callbacks=[keras.callbacks.LambdaCallback(on_epoch_end=stop)])

    @keras_recipe("own", **QUICK | {"epochs": 4})
    def edited(n_channels, n_times, n_classes, activation="relu", hidden_units=(8,)):
        return sequential(n_channels, n_times, n_classes, "tanh", hidden_units)

    with pytest.raises(EegbciError, match="differs in: the Keras model"):
        make_decoder("own", hidden_units=(3, 2)).fit(easy, backup=tmp_path / "b")
    np.testing.assert_array_equal(clone(decoder).fit(easy, backup=tmp_path / "b").predict_proba(easy), expected)

    decoder.save(tmp_path / "a.eegbci")
    with pytest.raises(EegbciError, match=r"Cannot load .*a\.eegbci.*other answers"):
        load_decoder(tmp_path / "a.eegbci")
    keras_recipe("own")(lambda *shape, activation="", hidden_units=(): functional(*shape))
    with pytest.raises(EegbciError, match="other shapes"):
        load_decoder(tmp_path / "a.eegbci")


def stack(*rest):
    return lambda channels, times, classes: keras.Sequential([layers.Flatten(), *(make(classes) for make in rest)])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (stack(layers.Dense), "End it with a softmax"),
        (stack(lambda _: layers.Dense(1, "sigmoid")), r"must give \(batch, 2\)"),
        (stack(lambda _: layers.Conv2D(2, 3)), r"fails for input of \(batch, 8, 320\)"),
        (lambda *shape: None, "returned a NoneType"),
    ],
)
def test_an_unfit_model_is_refused_before_training(build, message, easy):
    keras_recipe("own")(build)
    with pytest.raises(EegbciError, match=message):
        make_decoder("own").fit(easy)


def test_layers_are_never_trained_twice(easy):
    shared = functional(8, 320, 2)
    keras_recipe("own", epochs=1, verbose=False)(lambda *shape: keras.Sequential([shared]))
    make_decoder("own").fit(easy)
    with pytest.raises(EegbciError, match="leak"):
        make_decoder("own").fit(easy)


@pytest.mark.parametrize(
    ("register", "message"),
    [
        (lambda: keras_recipe(sequential), "takes a name"),
        (lambda: keras_recipe("eegnet")(sequential), "built-in"),
        (lambda: keras_recipe("own", epoch=3)(sequential), "Did you mean 'epochs'"),
        (lambda: keras_recipe("own", step=-1)(sequential), "step must be"),
        (lambda: keras_recipe("own")(keras.Sequential()), "needs a function"),
        (lambda: keras_recipe("own")(lambda a, b, c, width: None), "need defaults.*width"),
        (lambda: keras_recipe("own")(lambda a, b, c, seed=1: None), "uses the name seed"),
        (lambda: keras_recipe("own")(lambda a, b, c, act=print: None), "act is saved"),
    ],
)
def test_a_bad_definition_registers_nothing(register, message):
    before = dict(recipes._recipes)
    with pytest.raises(EegbciError, match=message):
        register()
    assert before == recipes._recipes


MODULE = """
import keras, eegbci_tf

@eegbci_tf.keras_recipe("mine", epochs=20, learning_rate=0.05)
def mine(n_channels, n_times, n_classes, floor=1e-6):
    eeg = keras.Input((n_channels, n_times))
    power = keras.ops.log(keras.ops.mean(eeg**2, axis=-1) + floor)
    return keras.Model(eeg, keras.layers.Dense(n_classes, "softmax")(power))
"""


def test_the_command_line_runs_only_the_code_that_it_is_told_to(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_recipes.py").write_text(MODULE)
    data = ["simulated", "--runs", "1,2", "--difficulty", "0"]
    try:
        trained = cli("train", "nsl-mine", *data, "--import", "my_recipes.py", "--set", "floor=0.01", "--out", "m")
        assert trained.code == 0, trained.err
        scored = cli("--import=my_recipes", "evaluate", "mine", *data, "--json")
        assert json.loads(scored.out)["recipes"]["mine"]["accuracy"] >= 0.8
    finally:
        sys.modules.pop("my_recipes", None)
    predict = [sys.executable, "-m", "eegbci_tf", "predict", "m", "simulated", "--runs", "3", "--out", "p.csv"]
    refused = subprocess.run(predict, capture_output=True, text=True)
    assert (refused.returncode, "--import FILE.py" in refused.stderr) == (2, True)

    Path("broken_recipes.py").write_text("1 / 0")
    Path("json.py").write_text("x = 1")
    for source, message in [
        ("broken_recipes.py", "ZeroDivisionError"),
        ("absent.py", "does not exist"),
        ("json.py", "Rename json.py"),
        ("", "needs a Python file"),
    ]:
        outcome = cli("info", "m", "--import", source)
        assert (outcome.code, message in outcome.err) == (2, True)
