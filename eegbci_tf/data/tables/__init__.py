"""The one reader for tables of text: headset exports, a lab's own files, and events files."""

from eegbci_tf.data.tables.events_file import with_events_file
from eegbci_tf.data.tables.reader import TABLE_SUFFIXES, read_table

__all__ = ["TABLE_SUFFIXES", "read_table", "with_events_file"]
