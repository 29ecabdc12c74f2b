"""Vectors, rotations, signals, noise, and what every model is made of."""
