"""Derion power-perpetual pools."""
