"""Dates, time scales and time zones, as files give them."""
