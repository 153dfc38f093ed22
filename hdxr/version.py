"""The version of hdxr."""

__version__ = "0.4.0"
