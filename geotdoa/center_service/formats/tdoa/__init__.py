"""Normal points as TDOA tables and TDMs."""
