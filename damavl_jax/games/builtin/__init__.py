"""The built-in games. A new one is a function here, with a name in `games/load.py`."""
