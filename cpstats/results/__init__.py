"""Tables, summaries, plots and reports. Internal."""
