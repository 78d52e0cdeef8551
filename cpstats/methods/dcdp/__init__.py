"""Divide and conquer dynamic programming (Li, Wang and Rinaldo). Internal."""
