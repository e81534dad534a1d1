"""Solver, covariance, evidence and smoother."""
