"""Learners from other papers, one to a file. Each is a plain `Learner`, as a user's would be."""
