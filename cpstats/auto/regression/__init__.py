"""The default method's evidence about a regression. Internal."""
