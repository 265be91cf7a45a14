"""BGP's values, with no I/O: protocol numbers, NLRIs, attributes, tunnels, and how each is written."""
