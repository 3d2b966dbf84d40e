"""Find the orbit of a geostationary TV satellite by listening to it."""

__version__ = "0.3.0"
