"""The `eegbci` command: argument parsing and printing only."""
