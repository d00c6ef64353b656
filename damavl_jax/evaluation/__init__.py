"""The output policy and its three gaps."""
