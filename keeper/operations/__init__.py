"""What the operator's commands do: write a config, check it, and read or pause the store."""
