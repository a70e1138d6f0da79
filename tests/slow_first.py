"""A plugin for runs on several workers: quick files come last, so that the workers finish together."""

import pytest


@pytest.hookimpl(trylast=True)  # after conftest.py has marked them
def pytest_collection_modifyitems(items):
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)
