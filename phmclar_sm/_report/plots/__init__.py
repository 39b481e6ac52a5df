"""Figures, for one sequence at a time."""
