"""Public import paths. The code is in `logs.bags`."""
