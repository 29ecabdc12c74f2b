"""Users' own model classes: loading them, and finding any class by its `type`."""
