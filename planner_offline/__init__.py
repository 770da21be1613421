"""Scenario in, mission out."""
