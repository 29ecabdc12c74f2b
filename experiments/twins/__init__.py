"""Scenarios rebuilt in Basilisk, and a stand-in for a card, for validation and for benchmarks."""
