"""`python -m eegbci_tf`, the same as `eegbci`."""

from eegbci_tf.cli.main import main

main()
