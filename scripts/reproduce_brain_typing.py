"""The same as `eegbci reproduce brain-typing`, with the same arguments."""

import sys

from eegbci_tf.cli.main import main

if __name__ == "__main__":
    main(["reproduce", "brain-typing", *sys.argv[1:]])
