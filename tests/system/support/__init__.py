"""What the system tests share. conftest.py turns these into fixtures."""
