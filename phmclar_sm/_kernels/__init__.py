"""Loops compiled by numba. They take plain arrays and know nothing of the model's parts.

The forward and backward passes exist twice, because the two versions serve different ends:

The plain path
    ``forward_backward.py`` and ``viterbi.py`` take one sequence and one set of parameters at a
    time, and work in logs. They cannot underflow, and give every result that is reported by row.
The lanes
    ``lane_forward_backward.py`` runs the same recursions on 16 sequences or sets of parameters at
    once, about ten times as fast. This is what a fit runs, through the kernels in ``fused.py``
    and ``smoother.py``. Read ``lanes.py`` first: it defines a lane, a job and a piece.
"""
