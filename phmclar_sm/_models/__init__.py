"""The model class, the arguments and warnings of its fit, and the data that it refuses."""
