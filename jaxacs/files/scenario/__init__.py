"""A scenario's text: found, parsed into models, changed and written again."""
