"""The contracts' maths, exact and pure."""
