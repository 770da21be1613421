"""Fuzz targets. Each module has `seeds()` and `check(data)`, and needs atheris only to be driven."""
