// Package ndb keeps packet histories in a SQLite file, and finds them again by
// SQL or by path expression. It is the paper's interactive network debugger; the
// command "tppnet ndb" is its front end.
//
// The file is a stored format: every later release opens it. docs/netsight.md has
// its schema.
package ndb

import (
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	_ "modernc.org/sqlite" // the driver, in pure Go
)

// A history database has applicationID, which spells "TPPh", as its PRAGMA
// application_id and formatVersion as its PRAGMA user_version. Columns, tables and
// indexes may be added within a version. Any other change needs a new version, and
// code that goes on reading the old.
const (
	applicationID = 0x54505068
	formatVersion = 1
)

//go:embed schema.sql
var schema string

// The reasons for which [Open] refuses a file, for errors.Is.
var (
	ErrForeign = errors.New("not a database of packet histories")
	ErrNewer   = errors.New("written by a newer tppnet")
)

// connect opens a SQLite file in a mode, with pragmas for each connection.
func connect(path, mode string, pragmas ...string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// As a URI, so that ? and # in a file's name stay a part of it.
	options := url.Values{"mode": {mode}, "_pragma": pragmas}
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options.Encode()}
	return sql.Open("sqlite", uri.String())
}

// inFile adds a file's name to an error, if there is one.
func inFile(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", path, err)
}
