"""The one input layer: pandas in, checked arrays out, and back."""
