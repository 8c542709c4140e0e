"""The running daemon: tasks that join the chain, the markets and the sender."""
