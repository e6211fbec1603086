"""`python -m datasync_core` is the `datasync` command."""

from datasync_core.cli.main import main

if __name__ == "__main__":
    main()
