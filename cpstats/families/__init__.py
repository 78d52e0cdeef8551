"""What can change: one file for each family, and `table.py` lists them. Internal."""
