"""Inference at given parameters: the probabilities of the regimes, and the E-step.

``posterior.py`` gives results by row, on the plain path. ``e_step.py`` gives the sufficient
statistics that a fit needs, by way of ``lanes.py`` where it can.
"""
