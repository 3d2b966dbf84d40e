"""The tables, and the migrations from those of earlier releases.

Times are Unix seconds, and a `minute` counts from 1970 as in `Label.minute`.

A *band* is what the stations record together. Files, minutes and raw points belong to one. A *source* is what
the correlator finds in a minute of a band. Only the table `source` says which *target* that is, so correcting
it changes no point.
"""

from geotdoa.center_service.store import carriers, events, traces

VERSION = 3
APPLICATION_ID = int.from_bytes(b"GTDA")

# A migration shares these texts. Before a later schema changes one, write it out in MIGRATIONS.
_NEW_IN_3 = f"""{carriers.TABLES}{events.TABLES}{traces.TABLES}
-- The name is also that of its folder in the archive. See network.bands.
CREATE TABLE band (
    band TEXT PRIMARY KEY,
    target TEXT -- the one that the stations meant to record, if any
) WITHOUT ROWID;

-- Each source that has points, numbered from 0 within its minute.
CREATE TABLE source (
    band TEXT NOT NULL, minute INTEGER NOT NULL, source INTEGER NOT NULL,
    target TEXT,   -- the one that it is taken for in this minute, if any
    level_db REAL, -- its power over all else in the band; only from I,Q
    trace INTEGER, -- see store.traces; NULL until it has been followed, and if it cannot be
    PRIMARY KEY (band, minute, source)
) WITHOUT ROWID;
CREATE INDEX source_by_target ON source (target, minute);

-- measurements.points.RawPoint: no calibration is in it.
CREATE TABLE raw_point (
    band TEXT NOT NULL, minute INTEGER NOT NULL, source INTEGER NOT NULL,
    time_s REAL NOT NULL, station TEXT NOT NULL, reference TEXT NOT NULL,
    raw_diff_m REAL NOT NULL, sigma_m REAL NOT NULL, count INTEGER NOT NULL,
    scatter_m REAL NOT NULL, misclosure_m REAL,
    station_at_s REAL NOT NULL, reference_at_s REAL NOT NULL,
    rate_ppm REAL NOT NULL, rate_sigma_ppm REAL NOT NULL,
    PRIMARY KEY (band, minute, source, station, reference)
) WITHOUT ROWID;

-- measurements.points.NormalPoint, from the tables that `process` was given. They came calibrated.
-- A target's tables are a band of their own, `store.records.table_band`, with one source a minute.
CREATE TABLE imported_point (
    band TEXT NOT NULL, minute INTEGER NOT NULL,
    time_s REAL NOT NULL, station TEXT NOT NULL, reference TEXT NOT NULL,
    range_diff_m REAL NOT NULL, sigma_m REAL NOT NULL, count INTEGER NOT NULL, misclosure_m REAL,
    PRIMARY KEY (band, minute, station, reference, time_s)
) WITHOUT ROWID;

-- The first minute of each day in which a station reported the problem `timing_changed`, with its own words.
CREATE TABLE timing_change (
    station TEXT NOT NULL, detail TEXT NOT NULL, day INTEGER NOT NULL, minute INTEGER NOT NULL,
    PRIMARY KEY (station, detail, day)
) WITHOUT ROWID;

-- store.records.Attempt, by its Key
CREATE TABLE attempt (
    kind TEXT NOT NULL, target TEXT NOT NULL, part TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, time_s REAL NOT NULL,
    inputs TEXT NOT NULL DEFAULT '', retry_s REAL NOT NULL DEFAULT 0, tries INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (kind, target, part)
) WITHOUT ROWID;
"""

_NEW_IN_2 = """
-- What must stay the same from one schedule to the next: see network.schedule and network.pps_delays.
-- Each target's priority in the schedule.
CREATE TABLE seat (target TEXT PRIMARY KEY, seat INTEGER NOT NULL UNIQUE) WITHOUT ROWID;
CREATE TABLE anchor (
    target TEXT PRIMARY KEY, delay_s REAL NOT NULL,
    lat_deg REAL NOT NULL, lon_deg REAL NOT NULL, height_m REAL NOT NULL
) WITHOUT ROWID;
"""

TABLES = f"""{_NEW_IN_2}{_NEW_IN_3}
-- Every capture file that was accepted. The row outlives the file, so that a repeat is known at any age.
CREATE TABLE capture (
    station TEXT NOT NULL, minute INTEGER NOT NULL, second INTEGER NOT NULL,
    band TEXT NOT NULL, size_bytes INTEGER NOT NULL, digest BLOB NOT NULL,
    lat_deg REAL, lon_deg REAL, height_m REAL,
    minutes_ratio REAL NOT NULL DEFAULT 1, -- common.capture.Share
    frequency_hz REAL,                     -- if the file states it
    PRIMARY KEY (station, minute, second, band)
) WITHOUT ROWID;
CREATE INDEX capture_by_minute ON capture (band, minute);

CREATE TABLE minute (
    band TEXT NOT NULL, minute INTEGER NOT NULL,
    revision INTEGER NOT NULL,                 -- rises with each new file
    saved_revision INTEGER NOT NULL DEFAULT 0, -- the revision that its points were made from
    changed_s REAL NOT NULL,                   -- arrival of its last file
    due_s REAL,                                -- when to correlate it; NULL once that is done
    kept_bytes INTEGER NOT NULL,               -- 0 after retention
    failure TEXT,                              -- why the correlator gave up on it
    PRIMARY KEY (band, minute)
) WITHOUT ROWID;
CREATE INDEX minute_waiting ON minute (minute, due_s, changed_s) WHERE due_s IS NOT NULL;
CREATE INDEX minute_kept ON minute (changed_s, kept_bytes) WHERE kept_bytes > 0;
CREATE INDEX minute_failed ON minute (band) WHERE failure IS NOT NULL;

-- correlation.results.StationMinute, with spaces between the faults.
CREATE TABLE station_minute (
    band TEXT NOT NULL, minute INTEGER NOT NULL, station TEXT NOT NULL,
    records INTEGER NOT NULL, used INTEGER NOT NULL, strength REAL NOT NULL, faults TEXT NOT NULL,
    offset_hz REAL,
    PRIMARY KEY (band, minute, station)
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

# From each version to the next. SQLite cannot change a primary key, so such a table is copied. Renaming a
# column touches no row.
MIGRATIONS = {
    1: f"""
DROP INDEX capture_by_minute;
ALTER TABLE capture RENAME TO capture_1;
CREATE TABLE capture (
    station TEXT NOT NULL, minute INTEGER NOT NULL, second INTEGER NOT NULL,
    target TEXT NOT NULL, size_bytes INTEGER NOT NULL, digest BLOB NOT NULL,
    lat_deg REAL, lon_deg REAL, height_m REAL, minutes_ratio REAL NOT NULL DEFAULT 1,
    PRIMARY KEY (station, minute, second, target)
) WITHOUT ROWID;
CREATE INDEX capture_by_minute ON capture (target, minute);
INSERT INTO capture SELECT *, 1 FROM capture_1;
DROP TABLE capture_1;
ALTER TABLE station ADD COLUMN can_retune INTEGER;
ALTER TABLE station ADD COLUMN fixed_delay_s REAL;
{_NEW_IN_2}
""",
    2: f"""
ALTER TABLE capture RENAME COLUMN target TO band;
ALTER TABLE capture ADD COLUMN frequency_hz REAL;
ALTER TABLE minute RENAME COLUMN target TO band;
ALTER TABLE station_minute RENAME COLUMN target TO band;
ALTER TABLE station_minute ADD COLUMN offset_hz REAL;
ALTER TABLE raw_point RENAME TO raw_point_2;
{_NEW_IN_3}
INSERT INTO band SELECT band, band FROM minute GROUP BY band;
INSERT INTO source (band, minute, source, target)
SELECT target, minute, 0, target FROM raw_point_2 GROUP BY target, minute;
{traces.ALL_STALE};
INSERT INTO raw_point
SELECT target, minute, 0, time_s, station, reference, raw_diff_m, sigma_m, count, scatter_m, misclosure_m,
    station_at_s, reference_at_s, rate_ppm, rate_sigma_ppm
FROM raw_point_2;
DROP TABLE raw_point_2;
INSERT INTO attempt (kind, target, part, outcome, reason, time_s)
SELECT 'day', target, day,
    CASE state WHEN 'too_little_data' THEN 'lacking' WHEN 'fit_failed' THEN 'crash' ELSE 'lost' END,
    replace(reason, 'the fit failed: ', ''), decided_s
FROM day WHERE state != 'published' OR basis = '';
DROP TABLE day;
""",
}
