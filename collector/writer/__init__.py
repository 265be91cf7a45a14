"""The one batching writer: events in, one transaction for each batch."""
