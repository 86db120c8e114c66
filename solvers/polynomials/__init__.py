"""Growing the level set of a polynomial Lyapunov function."""
