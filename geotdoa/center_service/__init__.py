"""The center: ingest -> correlation -> store -> orbit -> catalog -> pages."""
