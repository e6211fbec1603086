"""From samples to the models that fit them, and what was found in them."""
