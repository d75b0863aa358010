"""Rules on two attributes: rectangles and x-monotone regions."""
