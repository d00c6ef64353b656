"""Importing, tracing, checking and identifying users' functions."""
