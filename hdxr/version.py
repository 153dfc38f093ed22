"""The version of hdxr."""

__version__ = "0.2.0"
