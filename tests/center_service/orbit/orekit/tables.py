"""Variants of the installed `finals2000A.all`, as the IERS would have published them on other days."""

from pathlib import Path

import astropy_iers_data

ROWS = Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines()
MEASURED_MJD = max(float(row[7:15]) for row in ROWS if row[57] == "I")
LEAP_MJD = next(float(row[7:15]) for row in ROWS if row[57] == "P" and row[2:6] in (" 1 1", " 7 1"))


def table(days_newer=0, leap_s=0, ut1_s=0.0):
    """`leap_s` is announced for LEAP_MJD, and `ut1_s` is added to every day's UT1 - UTC."""
    rows = []
    for row in ROWS:
        mjd = float(row[7:15])
        if row[57] == " " or mjd > MEASURED_MJD + days_newer + 372:
            rows.append(row[:15].ljust(187))
            continue
        flag = "I" if mjd <= MEASURED_MJD + days_newer else "P"
        value_s = float(row[58:68]) + ut1_s + leap_s * (mjd >= LEAP_MJD)
        rows.append(f"{row[:16]}{flag}{row[17:57]}{flag}{value_s:10.7f}{row[68:134]}".ljust(187))
    return ("\n".join(rows) + "\n").encode()
