"""The Gymnasium shell around the problems' kernels."""
