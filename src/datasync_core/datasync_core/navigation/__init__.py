"""How a robot finds a way to its place."""
