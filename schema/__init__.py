"""What the collector and the agent share: value types, settings, the store and its queries."""
