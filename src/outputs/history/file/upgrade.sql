-- From format 1 to format 2. A new file is made as format 1, and then takes this step too.

DROP TRIGGER IF EXISTS reading_added;
DROP TRIGGER IF EXISTS reading_changed;
DROP TRIGGER IF EXISTS reading_removed;
DROP TABLE unpacked_day;
DROP TABLE clock;

-- One row each: the meters, counters and segments as gzipped JSON. Two tables never share a page.
CREATE TABLE catalog (content BLOB NOT NULL);
CREATE TABLE catalog_copy (content BLOB NOT NULL);

-- The exporter runs without the triggers.
CREATE TRIGGER no_insert BEFORE INSERT ON reading BEGIN
    SELECT RAISE(ABORT, 'the readings are a record, and cannot be changed: see history.md');
END;
CREATE TRIGGER no_update BEFORE UPDATE ON reading BEGIN
    SELECT RAISE(ABORT, 'the readings are a record, and cannot be changed: see history.md');
END;
CREATE TRIGGER no_delete BEFORE DELETE ON reading BEGIN
    SELECT RAISE(ABORT, 'the readings are a record, and cannot be changed: see history.md');
END;

PRAGMA user_version = 2;
