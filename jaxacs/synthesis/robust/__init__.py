"""H∞ and μ synthesis, on the host and in float64."""
