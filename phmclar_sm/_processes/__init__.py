"""Parameters without data, and their conversion to and from a model's."""
