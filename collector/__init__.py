"""Writes the store, and holds the commands. Nothing here is a public Python API."""
