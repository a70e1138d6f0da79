"""The version of cwas. The package metadata reads it from here."""

__version__ = "0.2.0"
