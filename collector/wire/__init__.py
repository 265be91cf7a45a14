"""BGP bytes to values, with no I/O. Nothing here raises on what a peer sends."""
