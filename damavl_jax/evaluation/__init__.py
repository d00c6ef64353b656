"""The gaps of one run, computed as it goes."""
