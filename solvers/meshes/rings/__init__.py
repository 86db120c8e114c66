"""The strategy for a weakly damped spiral in the plane: a mesh of rays, and rings along the motion.

With damping ratio z, a solution crosses a level set at an angle of about z. A mesh that is not laid
along the motion then needs cells that small in both directions, and a program too large to solve.
Here each ring is one turn of a solution that is steered outward, just enough to close. The flow
crosses it inward, so the rings are the level sets of a Lyapunov function, and no program is needed.
"""
