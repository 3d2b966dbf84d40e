"""From the points of an arc to an entry. The days, the current orbit and `fit` share it."""
