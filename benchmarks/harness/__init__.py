"""Launching cases, keeping their data, and writing pages."""
