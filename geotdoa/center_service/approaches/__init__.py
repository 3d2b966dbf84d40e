"""How close two satellites come, and how well that is known."""
