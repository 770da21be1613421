from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """A file's content makes a poor id, and an archive's holds the time, which parallel workers would disagree on."""
    return argname if isinstance(val, bytes) or (isinstance(val, str) and "\n" in val) else None
