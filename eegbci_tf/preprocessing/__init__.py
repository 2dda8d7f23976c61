"""What is done to trials before a model sees them, in training, prediction and export alike."""
