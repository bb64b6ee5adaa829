"""From a NumPyro program to its fits, paths, resamples and posterior, for every model."""
