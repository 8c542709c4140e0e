"""A keeper for on-chain perpetual pools. Its interface is the `keeper` command."""

__version__ = "0.2.0"
