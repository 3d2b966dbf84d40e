"""A center into one file, and back."""
