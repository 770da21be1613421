"""Collect marine buoys' data with a fixed-wing UAV on the least energy."""
