"""The files that an operator gets: entries, events and screenings, and the one reader of them."""
