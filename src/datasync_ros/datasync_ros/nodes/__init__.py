"""A file or folder for each executable. None imports another."""
