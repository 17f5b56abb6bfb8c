"""The one model predictive controller that all safety rules share."""
