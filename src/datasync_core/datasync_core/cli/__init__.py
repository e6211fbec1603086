"""The `datasync` command. Modules here import what they need late, so that it starts fast."""
