"""Reads the store, and serves it. `service` is the process, and `follower` keeps it current."""
