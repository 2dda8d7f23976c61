"""Zhang et al. 2018: parallel RNN and CNN features of single time points, an autoencoder, and XGBoost.

`similarity` is section II; `rnn` and `cnn` are section III-B; `autoencoder` and `classifiers` are section III-C;
`decoders`, `ablations` and `baselines` are the recipes; `analyses` and `experiment` are section IV.
They load TensorFlow only when it is needed.
"""
