"""A module for each kind of data that a scenario names by file, with a function `read(path)`."""
