"""Plans jobs of scoring and training, and runs them here, in workers or on a cluster."""
