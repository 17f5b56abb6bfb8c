"""The MPC's model of the ego: a kinematic bicycle, a Gaussian process, an unscented transform."""
