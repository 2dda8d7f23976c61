"""The commands' name for `decoding.quiet_tensorflow`."""

from eegbci_tf.decoding.quiet_tensorflow import filtered_stderr, start_tensorflow

__all__ = ["filtered_stderr", "start_tensorflow"]
