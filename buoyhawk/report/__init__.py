"""The HTML report of a plan or a flight."""
