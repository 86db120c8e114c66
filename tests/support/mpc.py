"""Explicit MPC designs, solved by the real PPOPT."""

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are


def solved_mpc(A, B, horizon, state_limit, input_limit):
    """PPOPT's solution for unit weights, the LQR's final cost, and bounds on states and inputs."""
    from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
    from ppopt.mpqp_program import MPQP_Program

    (size, count), power = B.shape, np.linalg.matrix_power
    steps = range(horizon)
    free = np.vstack([power(A, k + 1) for k in steps])
    forced = np.block([[power(A, max(k - j, 0)) @ B * (j <= k) for j in steps] for k in steps])
    final = solve_discrete_are(A, B, np.eye(size), np.eye(count))
    weight, moves = block_diag(np.eye(size * (horizon - 1)), final), np.eye(horizon * count)
    limits = [state_limit] * 2 * len(free) + [input_limit] * 2 * len(moves)
    program = MPQP_Program(
        A=np.vstack([forced, -forced, moves, -moves]),
        b=np.array(limits, dtype=float)[:, None],
        c=np.zeros((len(moves), 1)),
        H=forced.T @ weight @ free,
        Q=forced.T @ weight @ forced + moves,
        A_t=np.vstack([np.eye(size), -np.eye(size)]),
        b_t=np.full((2 * size, 1), float(state_limit)),
        F=np.vstack([-free, free, np.zeros((2 * len(moves), size))]),
    )
    return solve_mpqp(program, mpqp_algorithm.combinatorial)
