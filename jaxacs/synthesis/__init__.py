"""Designing controllers, once, before any flight."""
