"""The daemon that flies with the aircraft."""
