"""From a model to candidate controllers, by the paper's theorem."""
