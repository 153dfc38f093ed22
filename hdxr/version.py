"""The version of hdxr."""

__version__ = "0.3.0"
