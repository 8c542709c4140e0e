"""Set-up, exit, checks, status, metrics and commands."""
