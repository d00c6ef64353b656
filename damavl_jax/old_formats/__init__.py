"""Readers of what earlier releases stored. Nothing here is needed for a new run."""
