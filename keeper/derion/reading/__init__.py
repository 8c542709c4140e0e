"""From the chain to a snapshot."""
