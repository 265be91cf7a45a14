"""Each command's answer as plain values, for the CLI or a page."""
