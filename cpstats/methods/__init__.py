"""The published methods and the automatic one, on arrays. Internal."""
