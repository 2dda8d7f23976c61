"""The same as `eegbci reproduce nsl-eegnet`, with the same arguments."""

import sys

from eegbci_tf.cli.main import main

if __name__ == "__main__":
    main(["reproduce", "nsl-eegnet", *sys.argv[1:]])
