"""The episode of one run; then batches of runs, their engines and their results."""
