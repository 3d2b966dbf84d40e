"""Orbits in the formats that other programs use: CCSDS, TLE and SP3."""
