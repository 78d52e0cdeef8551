"""What one segment costs under each model. Internal."""
