"""Searches over segmentations, for any cost. Internal."""
