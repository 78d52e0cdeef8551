"""Least squares, subset selection and convex solvers, native and through cvxpy. Internal."""
