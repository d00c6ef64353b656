"""Learning as in the paper, where each agent has a *cell* for each step and state.

A cell has a `Learner`, such as `v_learning`, and a release rule from `rules/`, which says when the
learner may use each reward. `players` puts the two together for a group of agents.
"""
