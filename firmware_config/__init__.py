"""Files that go on a gateway."""
