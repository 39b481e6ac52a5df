"""Joining the pieces of a sequence exactly, however long the chain remembers.

A piece then begins on the last row of the one before, whose evidence it leaves out. A first pass
runs it from each state there, which gives its transfer matrix. Their products give the filtered
law and the backward message at every seam, from which a second pass runs as usual.
"""

import math
from typing import Any

import numpy as np

from .._common.arrays import Array
from .forward_backward import normalise
from .jit import helper, kernel
from .lanes import LANES, if_greater, keep_loops_rolled


@helper
def open_seams(
    density: Any, counted: Any, space: Array, at: int, lasts: Array, chosen: Array, ends: Array
) -> None:
    """Leave out the evidence on a seam, and put any backward message on each lane's last row."""
    keep_loops_rolled()
    states = density.shape[1]
    for j in range(states):
        density[0, j] = if_greater(counted[0], 0.0, density[0, j], 1.0)
    for lane in range(LANES):
        for j in range(states):
            space[(at + lasts[lane] * states + j) * LANES + lane] *= ends[chosen[lane], j]


@helper
def report_transfer(
    space: Array, at: int, llf_at: int, lasts: Array, chosen: Array, out: Array
) -> None:
    """Copy each lane's last filtered law, and then its log-likelihood, to its job's row."""
    states = out.shape[1] - 1
    for lane in range(LANES):
        for j in range(states):
            out[chosen[lane], j] = space[(at + lasts[lane] * states + j) * LANES + lane]
        out[chosen[lane], states] = space[llf_at * LANES + lane]


@kernel
def join(transfers: Array, heads: Array, laws: Array, ends: Array, llf: Array) -> None:
    """Fill in, by job, the law on its first row, the message on its last, and its ``llf``.

    ``transfers`` is [first state, job], as ``report_transfer`` writes it. ``heads`` marks the jobs
    that begin a sequence, whose ``laws`` are given.
    """
    states, count = transfers.shape[:2]
    logs, shares, last = np.empty(states), np.empty(states), np.empty((count, states))
    for job in range(count):
        for i in range(states):
            if not heads[job]:
                laws[job, i] = last[job - 1, i]
            logs[i] = math.log(laws[job, i]) + transfers[i, job, states]
        llf[job] = normalise(logs, shares)
        for j in range(states):
            last[job, j] = 0.0
            for i in range(states):
                last[job, j] += shares[i] * transfers[i, job, j]
    for job in range(count - 1, -1, -1):
        for i in range(states):
            ends[job, i] = 1.0
            if job + 1 < count and not heads[job + 1]:
                total = 0.0
                for j in range(states):
                    total += transfers[i, job + 1, j] * ends[job + 1, j]
                gain = transfers[i, job + 1, states] - llf[job + 1]
                ends[job, i] = math.exp(min(math.log(total) + gain, 345.0))
