"""The work behind the commands that people run by hand."""
