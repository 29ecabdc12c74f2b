"""Compiled flight code in place of the onboard software, and all that crosses between the two."""
