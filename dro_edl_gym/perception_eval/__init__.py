"""Measures perception against labels: the report, its pictures, and calibration."""
