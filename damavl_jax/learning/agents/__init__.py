"""Agents with one memory for all steps and states, as in a textbook.

`agent.py` is what a user writes, and `players.py` is how a run plays it.
"""
