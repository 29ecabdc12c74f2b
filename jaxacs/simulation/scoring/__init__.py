"""The metrics of a flight."""
