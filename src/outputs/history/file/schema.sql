-- Format 1, which upgrade.sql builds on. docs/history.md describes it for other tools. Times are seconds since 1970 UTC.

-- No id of a meter or segment is used twice, so a new one inherits nothing from one that another tool has deleted.
CREATE TABLE meter (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    labels TEXT NOT NULL, -- a JSON object
    bus TEXT NOT NULL
);

CREATE TABLE former_name (
    name TEXT PRIMARY KEY,
    meter INTEGER NOT NULL REFERENCES meter
) WITHOUT ROWID;

CREATE TABLE counter (
    id INTEGER PRIMARY KEY,
    meter INTEGER NOT NULL REFERENCES meter,
    name TEXT NOT NULL,
    item TEXT NOT NULL, -- such as 'tariff=2', or empty
    labels TEXT NOT NULL, -- a JSON object
    unit TEXT NOT NULL, -- 'Wh' or 'varh'
    UNIQUE (meter, name, item)
);

-- A run of readings of one device, within which the difference of two values is energy used.
CREATE TABLE segment (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    counter INTEGER NOT NULL REFERENCES counter,
    cause TEXT NOT NULL, -- 'start', 'reset', 'replaced' or 'clock'
    model TEXT NOT NULL,
    serial TEXT NOT NULL,
    address INTEGER NOT NULL,
    first_time INTEGER NOT NULL,
    first_value INTEGER NOT NULL,
    last_time INTEGER NOT NULL,
    last_value INTEGER NOT NULL,
    provisional_from INTEGER -- readings from then on move if the clock is set
);
CREATE INDEX segment_by_counter ON segment (counter);

-- In the order of time, so that a write only appends.
CREATE TABLE reading (
    time INTEGER NOT NULL,
    segment INTEGER NOT NULL REFERENCES segment,
    value INTEGER NOT NULL,
    on_quarter INTEGER NOT NULL, -- 1 if it stands for the nearest quarter hour
    PRIMARY KEY (time, segment)
) WITHOUT ROWID;

CREATE VIEW readings AS
SELECT meter.name AS meter, counter.name AS counter, counter.item, segment.id AS segment, segment.serial, reading.time,
    CASE WHEN reading.on_quarter THEN (reading.time + 450) / 900 * 900 END AS quarter, reading.value, counter.unit
FROM reading
JOIN segment ON segment.id = reading.segment
JOIN counter ON counter.id = segment.counter
JOIN meter ON meter.id = counter.meter;

-- The rest is the exporter's own.

-- A copy of each day's readings that reports read far faster. It does not count for a day in unpacked_day.
CREATE TABLE packed (
    segment INTEGER NOT NULL,
    day INTEGER NOT NULL,
    readings BLOB NOT NULL,
    UNIQUE (segment, day)
);

CREATE TABLE unpacked_day (day INTEGER PRIMARY KEY);

-- For changes by other tools. The exporter marks its own days, and runs without the triggers.
CREATE TRIGGER reading_added AFTER INSERT ON reading BEGIN
    INSERT OR IGNORE INTO unpacked_day VALUES (new.time / 86400);
END;
CREATE TRIGGER reading_changed AFTER UPDATE ON reading BEGIN
    INSERT OR IGNORE INTO unpacked_day VALUES (old.time / 86400), (new.time / 86400);
END;
CREATE TRIGGER reading_removed AFTER DELETE ON reading BEGIN
    INSERT OR IGNORE INTO unpacked_day VALUES (old.time / 86400);
END;

CREATE TABLE clock (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    time INTEGER NOT NULL,
    boot TEXT NOT NULL,
    booted_at INTEGER NOT NULL,
    unsure_since INTEGER,
    moved INTEGER NOT NULL,
    is_synced INTEGER NOT NULL,
    lead INTEGER NOT NULL,
    spans_downtime INTEGER NOT NULL
);
