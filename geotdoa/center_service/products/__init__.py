"""One module for each thing that is derived: its inputs, and how it is built."""
