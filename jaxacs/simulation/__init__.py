"""The scenario, and the one closed loop that flies it."""
