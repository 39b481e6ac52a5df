"""The model class, with the checks of its data and of the arguments of its fit."""
