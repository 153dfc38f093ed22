"""Checks of what the tests assume about the samples."""
