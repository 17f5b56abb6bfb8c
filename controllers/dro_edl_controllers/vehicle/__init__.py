"""The ego as the controller knows it: a kinematic bicycle, a learned residual, and its spread."""
