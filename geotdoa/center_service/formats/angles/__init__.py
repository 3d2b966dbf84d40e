"""The files in which telescopes report right ascension and declination."""
