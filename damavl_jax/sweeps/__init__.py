"""Experiment files, their plan, the folder that stores their results, and summaries."""
