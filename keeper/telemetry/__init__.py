"""Metrics, logs and the read-only HTTP server."""
