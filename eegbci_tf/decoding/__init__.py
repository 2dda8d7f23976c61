"""The Decoder base class, network training, the saved format and export."""
