"""The episode loop, and how runs are laid out over tiles and devices."""
