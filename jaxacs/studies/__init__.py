"""Many flights with one question: Monte Carlo, requirements, tuning, training, the worst case."""
