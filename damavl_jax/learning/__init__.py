"""The learner of one cell: schedules, means, values, exponential weights and release rules."""
