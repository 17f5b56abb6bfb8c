"""The local planner: a way round the keep-outs, as a reference trajectory for the MPC to track.

A local solver cannot choose a side for itself. So the planner works in the Frenet frame of the
`reference_line`: it finds the `corridor` that the keep-outs leave, searches for a `homotopy` class,
lays a `lateral` path and a `speed_profile`, and adds `yielding` to dynamic obstacles.
"""
