"""One run of a game. Start with `episode`, which is the body of the paper's Algorithm 1.

`preparing` checks a user's arguments and gives a `Job`, which an engine can run for any seeds.
"""
