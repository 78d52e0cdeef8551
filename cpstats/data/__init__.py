"""Formula, frame or file to arrays and labels. Internal."""
