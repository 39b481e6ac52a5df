"""Figures, each of one sequence.

matplotlib is optional, so it is imported inside functions, after ``Canvas`` has checked for it.
"""
