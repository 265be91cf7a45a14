"""The store's routes in memory: merged across peers, and placed in PEs and VPNs."""
