"""`survey` reads the data folder into a `snapshot`, `alerts` judges it, and `metrics` and `status` show it."""
