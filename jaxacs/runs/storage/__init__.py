"""Stored runs: their folders, their identity, and what lets each be resumed."""
