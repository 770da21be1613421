"""Readers for the files that operators have. Each raises BadInput, or logs a warning for what it passes over."""
