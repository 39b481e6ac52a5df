"""The floor of one EM iteration on this machine: its arithmetic, with no data and no waiting."""

from common import typical  # isort: skip

import numpy as np
from numba import njit

from phmclar_sm._kernels.lane_jobs import get_workspace
from phmclar_sm._kernels.lanes import LANES, broadcast, exp, lay_out

N_STEPS = 500_000


def multiplications(k, n_terms):
    """Count the multiplications, most of them fused with an addition, that one row needs."""
    densities = k * (n_terms + 3)
    forward = k**2 + 2 * k
    backward = 2 * k**2 + k
    sums = k * (4 + 3 * n_terms + n_terms * (n_terms + 1) // 2)
    return densities + forward + backward + sums


@njit
def multiply(workspace, n_steps):
    """Do three independent multiply-adds a step, in registers."""
    (out,) = lay_out(workspace, ((1,),))
    a, b, c = out[0], out[0] + 1.0, out[0] + 2.0
    for _ in range(n_steps):
        a = a * 0.9 + 0.01
        b = b * 0.9 + 0.01
        c = c * 0.9 + 0.01
    out[0] = a + b + c


@njit
def exponentiate(workspace, n_steps):
    """Take one exponential a step, with the kernels' own polynomial."""
    (out,) = lay_out(workspace, ((1,),))
    x = out[0] * -1.0
    total = broadcast(0.0)
    for _ in range(n_steps):
        x = x - 1e-6
        total += exp(x)
    out[0] = total * 1e-7


def floor(k, n_terms):
    """Nanoseconds per row."""
    workspace = get_workspace(1)
    workspace[:] = np.linspace(0.1, 0.9, LANES)
    times = typical(
        [lambda: multiply(workspace, N_STEPS), lambda: exponentiate(workspace, N_STEPS)]
    )
    per_multiplication, per_exp = 1e9 * np.array(times) / [3, 1] / (N_STEPS * LANES)
    return multiplications(k, n_terms) * per_multiplication + k * per_exp
