"""What the routes mean: the checks, and each command's answer as plain values for the CLI or a page."""
