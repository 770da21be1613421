"""A mission in other programs' formats."""
