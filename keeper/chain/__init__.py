"""Reading the chain: endpoints, heads, logs, batched calls and fees."""
