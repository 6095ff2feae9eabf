"""Configuration, the order of stages, resuming and the cluster."""
