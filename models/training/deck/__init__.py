"""The recipe for the default model's head. models/README.md describes it."""
