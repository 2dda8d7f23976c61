"""What programs rely on: released names, arguments, flags and JSON keys. Each may gain, and must lose nothing."""

import json

import interface

SMALL = ("simulated", "--runs", "1,2", "--channels", "C3,Cz,C4", "--window", "0.5,1.5")
# In an order in which each finds the files of those before it.
JSON_KEYS = [
    (("info", *SMALL), "kind sfreq channels n_samples events simulated recordings"),
    (("train", "tangent", *SMALL, "--out", "d"), "recipe out classes n_trials n_unlabelled simulated seconds"),
    (("info", "d"), "kind sfreq channels n_samples events simulated recipe params classes window pretrained_on"),
    (("pretrain", *SMALL, "--subjects", "2,3", "--out", "b"), "out classes people n_trials simulated seconds"),
    (("predict", "d", "simulated", "--runs", "3", "--out", "p.csv"), "out n_trials simulated score"),
    (("cache",), "folder n_bytes freed_bytes entries"),
    (("export", "d", "--out", "m"), "out format channels n_times sfreq classes"),
    (("evaluate", "tangent", *SMALL), "recipes scores comparisons notes protocol simulated tasks failures out"),
    (("audit", "tangent", *SMALL), "flags verdict findings protocols notes simulated tasks failures out"),
    (("speller", "simulate", *SMALL, "--text", "hi"), "text typed correct_chars_per_minute error_rate subjects"),
]


def test_no_released_name_argument_or_flag_is_gone():
    current = interface.current()
    released = json.loads(interface.RELEASED.read_text())
    assert released.keys() - current.keys() == set()
    gone = {name: set(words.split()) - set(current[name]) for name, words in released.items()}
    assert {name: words for name, words in gone.items() if words} == {}


def test_no_released_json_key_is_gone(cli):
    for command, keys in JSON_KEYS:
        assert {*keys.split(), "warnings"} - json.loads(cli(*command, "--json").out).keys() == set(), command
