"""Recorded data: tables, named arrays and bags, to samples one period apart."""
