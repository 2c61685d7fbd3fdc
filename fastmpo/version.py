"""The release number, which also goes into every stored file."""

__version__ = "0.1.0"
