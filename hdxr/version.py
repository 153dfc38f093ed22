"""The version of hdxr."""

__version__ = "0.5.0"
