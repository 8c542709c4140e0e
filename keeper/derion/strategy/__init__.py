"""From a snapshot to steps and holds. No I/O and no clock."""
