"""Starting TensorFlow without its chatter."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Only lines known to be harmless are dropped. The CUDA ones mean that the machine has no GPU.
_CHATTER = re.compile(
    r"^\s*$|^I\d{4} |^\d{4}-\d\d-\d\d \S+: I |All log messages before absl::InitializeLog"
    r"|^To enable the following instructions|Could not find cuda drivers|computation placer already registered"
    r"|Unable to register cu\w+ factory|cuInit: (UNKNOWN ERROR \((303|34)\)|CUDA_ERROR_NO_DEVICE)"
    r"|^=== Source Location Trace|^external/\S+/cuda_status\.cc:\d+$|oneDNN supports \w+ only on platforms"
)


def start_tensorflow() -> None:
    """Import TensorFlow and open its devices. With `TF_CPP_MIN_LOG_LEVEL=0` nothing is held back."""
    if "tensorflow" in sys.modules:
        return
    os.environ["KERAS_BACKEND"] = "tensorflow"
    # XGBoost's threads would spin while they wait, which makes it many times slower beside other work.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    # Level 2 lets errors through. Its warnings are about such things as a batch that waits for a compilation.
    if os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2") == "0":
        return
    with filtered_stderr():
        import tensorflow as tf

        tf.config.list_logical_devices()
        # TensorFlow 2.20 announces its first compilation at any log level. Some builds have no XLA.
        with suppress(tf.errors.OpError):
            tf.function(tf.square, jit_compile=True, autograph=False)(tf.constant(1.0))
        # oneDNN logs, once and as an error, that it leaves integers to Eigen.
        tf.transpose([[1]])
    # Networks of several shapes are traced once each, on purpose.
    tf.get_logger().addFilter(lambda record: "tf.function retracing" not in record.getMessage())


@contextmanager
def filtered_stderr(*, drop_all: bool = False) -> Iterator[None]:
    """Hold back standard error, then pass on all but chatter. TensorFlow's C++ writes to it directly."""
    sys.stderr.flush()
    original = os.dup(2)
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            for line in held.read().decode(errors="replace").splitlines():
                if not drop_all and not _CHATTER.search(line):
                    print(line, file=sys.stderr)
