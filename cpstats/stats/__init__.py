"""Estimators and null laws, one home for each. Internal."""
