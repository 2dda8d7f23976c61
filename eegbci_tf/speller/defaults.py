"""Settings that the command line needs without loading anything heavy."""

DEFAULT_RECIPE = "transfer"
# From a window's end to the next cue: the least time in which to read the new choices.
PAUSE_SECONDS = 1.0
# Classes that stand for doing nothing.
NO_INTENT = ("rest", "eyes-open", "idle")
MODES = ("adaptive", "classic")
N_SEEDS = 3
# The name of a person's stream, where the decoding server has only one.
DEFAULT_STREAM = "default"
