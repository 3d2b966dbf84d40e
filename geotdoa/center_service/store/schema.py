"""The tables. Times are Unix seconds, and a `minute` counts from 1970 as in `Label.minute`."""

VERSION = 3
APPLICATION_ID = int.from_bytes(b"GTDA")

_CAPTURE = """
-- Every capture file that was accepted. The row outlives the file, so that a repeat is known at any age.
CREATE TABLE capture (
    station TEXT NOT NULL, minute INTEGER NOT NULL, second INTEGER NOT NULL,
    target TEXT NOT NULL, size_bytes INTEGER NOT NULL, digest BLOB NOT NULL,
    lat_deg REAL, lon_deg REAL, height_m REAL,
    minutes_ratio REAL NOT NULL DEFAULT 1, -- common.capture.Share
    PRIMARY KEY (station, minute, second, target)
) WITHOUT ROWID;
CREATE INDEX capture_by_minute ON capture (target, minute);
"""

_PLAN = """
-- What must stay the same from one schedule to the next: see network.turns and network.anchors.
CREATE TABLE seat (target TEXT PRIMARY KEY, seat INTEGER NOT NULL UNIQUE) WITHOUT ROWID;
CREATE TABLE anchor (
    target TEXT PRIMARY KEY, delay_s REAL NOT NULL,
    lat_deg REAL NOT NULL, lon_deg REAL NOT NULL, height_m REAL NOT NULL
) WITHOUT ROWID;
"""

_ATTEMPT = """
-- store.records.Attempt, by its Key
CREATE TABLE attempt (
    kind TEXT NOT NULL, target TEXT NOT NULL, part TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, time_s REAL NOT NULL,
    inputs TEXT NOT NULL DEFAULT '', retry_s REAL NOT NULL DEFAULT 0, tries INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (kind, target, part)
) WITHOUT ROWID;
"""

_IMPORTED = """
-- measurements.points.NormalPoint, from the tables that `process` was given. They came calibrated.
CREATE TABLE imported_point (
    target TEXT NOT NULL, minute INTEGER NOT NULL,
    time_s REAL NOT NULL, station TEXT NOT NULL, reference TEXT NOT NULL,
    range_diff_m REAL NOT NULL, sigma_m REAL NOT NULL, count INTEGER NOT NULL, misclosure_m REAL,
    PRIMARY KEY (target, minute, station, reference, time_s)
) WITHOUT ROWID;
"""

TABLES = f"""{_CAPTURE}{_PLAN}{_ATTEMPT}{_IMPORTED}
CREATE TABLE minute (
    target TEXT NOT NULL, minute INTEGER NOT NULL,
    revision INTEGER NOT NULL,                 -- rises with each new file
    saved_revision INTEGER NOT NULL DEFAULT 0, -- the one that its points were made from
    changed_s REAL NOT NULL,                   -- arrival of its last file
    due_s REAL,                                -- when to correlate it; NULL once that is done
    kept_bytes INTEGER NOT NULL,               -- 0 after retention
    failure TEXT,                              -- why the correlator gave up on it
    PRIMARY KEY (target, minute)
) WITHOUT ROWID;
CREATE INDEX minute_waiting ON minute (minute, due_s, changed_s) WHERE due_s IS NOT NULL;
CREATE INDEX minute_kept ON minute (changed_s, kept_bytes) WHERE kept_bytes > 0;
CREATE INDEX minute_failed ON minute (target) WHERE failure IS NOT NULL;

-- correlation.results.RawPoint: no calibration is in it.
CREATE TABLE raw_point (
    target TEXT NOT NULL, minute INTEGER NOT NULL,
    time_s REAL NOT NULL, station TEXT NOT NULL, reference TEXT NOT NULL,
    raw_diff_m REAL NOT NULL, sigma_m REAL NOT NULL, count INTEGER NOT NULL,
    scatter_m REAL NOT NULL, misclosure_m REAL,
    station_at_s REAL NOT NULL, reference_at_s REAL NOT NULL,
    rate_ppm REAL NOT NULL, rate_sigma_ppm REAL NOT NULL,
    PRIMARY KEY (target, minute, station, reference)
) WITHOUT ROWID;

-- correlation.results.StationMinute, with spaces between the faults.
CREATE TABLE station_minute (
    target TEXT NOT NULL, minute INTEGER NOT NULL, station TEXT NOT NULL,
    records INTEGER NOT NULL, used INTEGER NOT NULL, strength REAL NOT NULL, faults TEXT NOT NULL,
    PRIMARY KEY (target, minute, station)
) WITHOUT ROWID;

-- store.records.StationState, with the health as JSON.
CREATE TABLE station (
    name TEXT PRIMARY KEY, first_contact_s REAL NOT NULL, last_contact_s REAL NOT NULL, last_data_s REAL,
    target TEXT, reported_s REAL, health TEXT, lat_deg REAL, lon_deg REAL, height_m REAL,
    can_retune INTEGER, fixed_delay_s REAL
) WITHOUT ROWID;

-- store.records.Count
CREATE TABLE counter (
    name TEXT NOT NULL, subject TEXT NOT NULL, reason TEXT NOT NULL, value INTEGER NOT NULL,
    changed_s REAL NOT NULL,
    PRIMARY KEY (name, subject, reason)
) WITHOUT ROWID;
"""

# From each version to the next. SQLite cannot change a key, so `capture` is made anew. When a later version
# changes a table that stands here by name, write its text out first.
MIGRATIONS = {
    1: f"""
DROP INDEX capture_by_minute;
ALTER TABLE capture RENAME TO capture_1;
{_CAPTURE}
INSERT INTO capture SELECT *, 1 FROM capture_1;
DROP TABLE capture_1;
ALTER TABLE station ADD COLUMN can_retune INTEGER;
ALTER TABLE station ADD COLUMN fixed_delay_s REAL;
{_PLAN}
""",
    2: f"""
{_ATTEMPT}{_IMPORTED}
INSERT INTO attempt (kind, target, part, outcome, reason, time_s)
SELECT 'day', target, day,
    CASE state WHEN 'too_little_data' THEN 'lacking' WHEN 'fit_failed' THEN 'crash' ELSE 'lost' END,
    replace(reason, 'the fit failed: ', ''), decided_s
FROM day WHERE state != 'published' OR basis = '';
DROP TABLE day;
""",
}
