"""Range differences as values: raw and normal points, and the geometry that explains them."""
