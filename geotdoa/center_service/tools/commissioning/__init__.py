"""What people run by hand to set a network up: `plan` and `calibrate`."""
