"""Staging and the demo's story. The daemon never imports this."""
