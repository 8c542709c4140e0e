"""Typed settings, secrets and known deployments."""
