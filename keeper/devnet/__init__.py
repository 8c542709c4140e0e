"""A local chain with stand-in contracts, for the demo and the tests."""
