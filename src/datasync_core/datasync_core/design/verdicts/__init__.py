"""From controllers and models to a verdict: exact, certified, estimated or refused."""
