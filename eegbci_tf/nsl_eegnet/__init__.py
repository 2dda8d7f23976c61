"""Raza et al. 2020: EEGNet, and EEGNet inside adversarial regularisation.

`network` and `adversarial` hold the Keras models, `textbook` the import of weights, and `decoders`
the recipes. Only `decoders` can be imported without loading TensorFlow.
"""
