"""Samplers that place points in the unit cube, one construction a file."""
