"""The pictures of results. Internal."""
