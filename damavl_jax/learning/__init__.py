"""Learners and release rules, for one agent at one step and state."""
