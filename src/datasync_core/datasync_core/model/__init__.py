"""The frozen values that pass between all other parts, and the geometry of the plane."""
