"""Models fitted to flight logs."""
