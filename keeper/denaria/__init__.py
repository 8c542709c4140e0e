"""Denaria dynAMM markets."""
