"""Tests, p-values of changes and location intervals. Internal."""
