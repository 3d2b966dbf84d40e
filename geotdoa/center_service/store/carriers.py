"""The history of each target's moves between its carriers, and the minutes from which a move is decided."""

from collections.abc import Callable
from typing import Any

from geotdoa.center_service.network.spares import CarrierMove

TABLES = """
-- network.spares.CarrierMove
CREATE TABLE carrier_move (
    target TEXT NOT NULL, since_s REAL NOT NULL, before_hz REAL NOT NULL, frequency_hz REAL NOT NULL,
    first_hz REAL NOT NULL, cause TEXT NOT NULL,
    PRIMARY KEY (target, since_s)
) WITHOUT ROWID;
"""


class CarrierTables:
    """`rows` runs a query with its values. Changes belong within a transaction of the caller's."""

    def __init__(self, rows: Callable[..., list[Any]]) -> None:
        self._rows = rows

    def moves(self, target: str, until_s: float, count: int) -> list[CarrierMove]:
        """The last few that take effect up to a time, the oldest first."""
        query = "SELECT * FROM carrier_move WHERE target = ? AND since_s <= ? ORDER BY since_s DESC LIMIT ?"
        return [CarrierMove(*row[1:]) for row in reversed(self._rows(query, target, until_s, count))]

    def first_move(self, target: str) -> CarrierMove | None:
        rows = self._rows("SELECT * FROM carrier_move WHERE target = ? ORDER BY since_s LIMIT 1", target)
        return CarrierMove(*rows[0][1:]) if rows else None

    def count_moves(self, target: str) -> int:
        return int(self._rows("SELECT count(*) FROM carrier_move WHERE target = ?", target)[0][0])

    def save(self, target: str, move: CarrierMove) -> None:
        self._rows("REPLACE INTO carrier_move VALUES (?, ?, ?, ?, ?, ?)", target, *move)

    def correlated_files(self, band: str, first: int) -> list[tuple[int, str, float | None, float, int, str]]:
        """Minute, station, carrier, share of the minutes, used records and faults, from a minute on."""
        return self._rows(
            "SELECT minute, station, frequency_hz, minutes_ratio, used, faults"
            " FROM minute JOIN station_minute USING (band, minute) JOIN capture USING (band, minute, station)"
            " WHERE band = ? AND minute >= ? AND due_s IS NULL",
            *(band, first),
        )
