"""Replays prices through the daemon's planner."""
