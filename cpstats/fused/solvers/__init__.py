"""Solvers of the fused lasso's convex program. Internal."""
