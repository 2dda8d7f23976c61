"""The same as `eegbci reproduce svae`, with the same arguments."""

import sys

from eegbci_tf.cli.main import main

if __name__ == "__main__":
    main(["reproduce", "svae", *sys.argv[1:]])
