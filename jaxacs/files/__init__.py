"""Scenario files and outside formats, read and written."""
