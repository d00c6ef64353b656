"""Stored output policies: saving, playing and the Markov bound."""
