"""Convex solvers, native and through cvxpy. Internal."""
