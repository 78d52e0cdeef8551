"""The sum-max test of a high-dimensional mean, and its Schwarz criterion. Internal."""
