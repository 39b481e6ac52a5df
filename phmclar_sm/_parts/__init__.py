"""The parts of the model, each owning its parameters from their names to their draws."""
