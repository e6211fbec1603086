"""From samples to the models that they leave standing, and what was found in them."""
