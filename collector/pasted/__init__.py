"""Text that someone has pasted, read as BGP messages."""
