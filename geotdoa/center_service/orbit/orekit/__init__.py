"""Orekit's start and its data; time systems and frames."""
