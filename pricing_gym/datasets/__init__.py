"""Episodes as datasets for offline reinforcement learning."""
