"""The fused lasso: its model, tuning, filters, solvers and result. Internal."""
