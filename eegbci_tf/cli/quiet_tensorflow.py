"""A released name of `decoding.quiet_tensorflow`, kept for the programs that import it."""

from eegbci_tf.decoding.quiet_tensorflow import filtered_stderr, start_tensorflow

__all__ = ["filtered_stderr", "start_tensorflow"]
