"""The settings, and how their file, flags and variables are read."""
