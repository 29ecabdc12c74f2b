"""Finding the mistakes in a user's own models, and saying where they are."""
