package main

import (
	"encoding/csv"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/tppnet/tppnet/internal/csvcell"
)

// An ndbCell is a value of a table. Text came from a file, and is not trusted.
type ndbCell struct {
	text   string
	isText bool
}

func ndbText(s string) ndbCell { return ndbCell{s, true} }

func ndbNumber[N int | uint64](n N) ndbCell { return ndbCell{text: fmt.Sprint(n)} }

func ndbSeconds(d time.Duration) ndbCell { return ndbCell{text: fmt.Sprintf("%.6f", d.Seconds())} }

// Scan implements [database/sql.Scanner]. NULL is an empty cell.
func (c *ndbCell) Scan(value any) error {
	switch v := value.(type) {
	case nil:
		*c = ndbCell{}
	case string:
		*c = ndbText(v)
	case []byte:
		*c = ndbText(hex.EncodeToString(v))
	case float64:
		*c = ndbCell{text: strconv.FormatFloat(v, 'f', -1, 64)}
	default:
		*c = ndbCell{text: fmt.Sprint(v)}
	}
	return nil
}

// ndbPrintable quotes text that holds control characters.
func ndbPrintable(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return s
	}
	return strconv.Quote(s)
}

// ndbOutput holds the flags of a command that prints a table.
type ndbOutput struct{ csv bool }

func (o *ndbOutput) addFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&o.csv, "csv", false, "print CSV")
}

// An ndbTable prints rows as aligned columns or as CSV. Nothing appears before the
// first row or the flush, so a query that fails prints only its error.
type ndbTable struct {
	header  []string
	csv     *csv.Writer
	columns *tabwriter.Writer
	rows    int
}

// ndbAlignedRows is how many rows are held in memory to be aligned with one another.
const ndbAlignedRows = 10_000

func (o *ndbOutput) table(cmd *cobra.Command, header ...string) *ndbTable {
	if o.csv {
		return &ndbTable{header: header, csv: csv.NewWriter(cmd.OutOrStdout())}
	}
	return &ndbTable{header: header, columns: tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)}
}

func (t *ndbTable) start() error {
	var cells []ndbCell
	for _, name := range t.header {
		cells = append(cells, ndbText(name))
	}
	t.header = nil
	if cells == nil {
		return nil
	}
	return t.row(cells...)
}

func (t *ndbTable) row(cells ...ndbCell) error {
	if err := t.start(); err != nil {
		return err
	}
	texts := make([]string, len(cells))
	for i, c := range cells {
		texts[i] = c.text
		switch {
		case t.csv == nil:
			texts[i] = ndbPrintable(c.text)
		case c.isText:
			texts[i] = csvcell.Escape(c.text)
		}
	}
	if t.csv != nil {
		return t.csv.Write(texts)
	}
	_, err := fmt.Fprintln(t.columns, strings.Join(texts, "\t"))
	t.rows++
	if err == nil && t.rows%ndbAlignedRows == 0 {
		err = t.columns.Flush()
	}
	return err
}

func (t *ndbTable) flush() error {
	if err := t.start(); err != nil {
		return err
	}
	if t.csv == nil {
		return t.columns.Flush()
	}
	t.csv.Flush()
	return t.csv.Error()
}
