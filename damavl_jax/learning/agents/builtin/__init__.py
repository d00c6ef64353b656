"""The built-in agents. Each is written as a user would write it."""
