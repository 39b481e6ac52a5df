"""Turn the user's pandas objects and options into checked arrays, and keep their index."""
