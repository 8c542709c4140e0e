"""What the keeper has earned, or would have: one figure, its history, and the paper run."""
