"""The live typing system of Zhang et al. 2018, section V, and an adaptive mode for decoders of few classes."""
