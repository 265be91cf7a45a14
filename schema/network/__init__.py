"""What the diagnosis reads: the network over a RIB, and how a join reaches its traffic."""
