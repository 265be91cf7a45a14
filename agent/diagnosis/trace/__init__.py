"""Follows one stream through the RFCs' own procedures: one module for each step, and `words` to tell it."""
