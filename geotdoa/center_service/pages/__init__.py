"""All HTML and plots."""
