"""The loop, stepped from outside: one control period for each action."""
