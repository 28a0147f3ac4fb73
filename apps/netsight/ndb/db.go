package ndb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// A DB is a history database, opened for reading. It is safe for concurrent use.
type DB struct {
	path  string
	db    *sql.DB
	nodes []string
}

// Open opens a database that this release or an earlier one wrote, or is still
// writing. It refuses any other file, with [ErrForeign] or [ErrNewer].
func Open(path string) (*DB, error) {
	// SQLite has one message for all the reasons why a file does not open.
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s: %w: it is not a file", path, ErrForeign)
	}
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, inFile(path, inner.Err)
	}
	db, err := connect(path, "ro", "busy_timeout(5000)", "query_only(1)", "trusted_schema(0)")
	if err != nil {
		return nil, inFile(path, err)
	}
	d := &DB{path: path, db: db}
	if err := d.identify(); err != nil {
		db.Close()
		return nil, inFile(path, err)
	}
	return d, nil
}

func (d *DB) identify() error {
	var id, version int
	err := d.db.QueryRow("SELECT * FROM pragma_application_id, pragma_user_version").Scan(&id, &version)
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		switch e.Code() & 0xff {
		case sqlite3.SQLITE_NOTADB:
			return fmt.Errorf("%w: it is not a SQLite file", ErrForeign)
		case sqlite3.SQLITE_CORRUPT:
			return fmt.Errorf("the file is damaged or cut short: %w", err)
		case sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY:
			return fmt.Errorf("%w; it must be readable and, if its writer did not close it, have its -wal and -shm files beside it or be in a directory that you may write", err)
		}
	}
	switch {
	case err != nil:
		return err
	case id != applicationID || version < 1:
		return fmt.Errorf("%w: it is empty, or another program's SQLite file", ErrForeign)
	case version > formatVersion:
		return fmt.Errorf("%w: its format is version %d, and this one reads up to %d; upgrade tppnet", ErrNewer, version, formatVersion)
	}
	return eachRow(context.Background(), d.db, "SELECT name FROM nodes ORDER BY rowid", nil, func(rows *sql.Rows) error {
		d.nodes = append(d.nodes, "")
		return rows.Scan(&d.nodes[len(d.nodes)-1])
	})
}

// A querier is a database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

func eachRow(ctx context.Context, from querier, query string, args []any, read func(*sql.Rows) error) error {
	rows, err := from.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := read(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// Nodes returns the names of the network's hosts and switches.
func (d *DB) Nodes() []string { return append([]string(nil), d.nodes...) }

// Query runs SQL, which cannot change the database. Close the rows.
func (d *DB) Query(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	rows, err := d.db.QueryContext(ctx, query, args...)
	return rows, inFile(d.path, err)
}

// Close closes the database.
func (d *DB) Close() error { return inFile(d.path, d.db.Close()) }
