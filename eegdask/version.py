"""The release, which modules read here, since importing the package itself reaches every layer."""

__version__ = "0.4.0.dev0"
