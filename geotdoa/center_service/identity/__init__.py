"""Which satellite an orbit is of."""
