"""The store: its tables, queries and migrations, and whether it is current.

All SQL that reads is here; all that writes is in `collector.writer`.
"""
