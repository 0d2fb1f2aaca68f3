"""Trains a detection head on the built-in model's frozen features. See models/training/README.md."""
