"""A keeper for Derion pools and Denaria markets. Its interface is the `keeper` command."""

__version__ = "0.1.0"
