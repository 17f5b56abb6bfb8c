"""The one model predictive controller that all five methods share."""
