"""What most users call: `simulate`, `trace`, `replay`, `simulator` and `evaluate`."""
