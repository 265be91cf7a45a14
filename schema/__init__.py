"""What the collector and the agent share. Each folder says what belongs in it; none is a public API."""
