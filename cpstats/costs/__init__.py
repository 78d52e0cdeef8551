"""What one segment costs, for the built-in families. Internal."""
