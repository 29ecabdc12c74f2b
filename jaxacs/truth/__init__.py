"""The real vehicle and its surroundings."""
