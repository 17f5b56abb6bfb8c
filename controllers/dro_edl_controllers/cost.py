"""The weights of the paper's stage cost (section V-A)."""

Q = (1.0, 1.0, 0.0, 0.2)
"""On the error in x, y, heading and speed."""
R = (1.5, 3.0)
"""On the change of acceleration [m/s²] and of steering angle [rad] from one step to the next."""
