"""Text as people and other programs save it: CSV tables and CCSDS messages."""
