"""Working from the bag of a run."""
