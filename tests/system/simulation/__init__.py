"""The fault simulation: see docs/testing.md."""
