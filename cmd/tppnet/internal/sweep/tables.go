package sweep

import (
	"encoding/csv"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tppnet/tppnet/internal/atomicfile"
	"github.com/tppnet/tppnet/internal/csvcell"
)

// A table is a CSV file with a column for each varied flag, and then its own.
type table struct {
	file    string
	columns []string
	rows    func(*run) [][]string
}

var tables = []table{
	{resultsFile, []string{"name", "measured", "ok"}, (*run).checkRows},
	{observationsFile, []string{"name", "measured", "unit"}, (*run).observationRows},
	{runsFile, []string{"status", "reason", "warning", "seconds", "host", "log"}, (*run).statusRows},
}

// checkRows has a row for each check, and one for the run itself if it did not end
// well or would have none.
func (r *run) checkRows() (rows [][]string) {
	o := r.known()
	for _, check := range o.Result.Checks {
		rows = append(rows, []string{check.Name, check.Measured.String(), strconv.FormatBool(!check.failed())})
	}
	switch {
	case o.Status == statusUnfinished:
		rows = append(rows, []string{"run " + o.String(), "", "false"})
	case o.Status.brokeDown():
		rows = append(rows, []string{fmt.Sprintf("run %s; see %s", o, r.logPath()), "", "false"})
	case len(rows) == 0:
		rows = append(rows, []string{"run without checks", "", "true"})
	}
	return rows
}

// observationRows leaves out a run that broke down, as this table has no way to say so.
func (r *run) observationRows() (rows [][]string) {
	if !r.status().complete() {
		return nil
	}
	for _, o := range r.outcome.Result.Observations {
		rows = append(rows, []string{o.Name, o.Measured.String(), o.Unit})
	}
	return rows
}

func (r *run) statusRows() [][]string {
	o := r.outcome
	if o == nil {
		return [][]string{{string(statusUnfinished), "", "", "", "", ""}}
	}
	seconds := ""
	if o.Took > 0 {
		seconds = fmt.Sprintf("%.3f", o.Took.Seconds())
	}
	return [][]string{{string(o.Status), o.Reason, o.Result.warning(), seconds, o.Host, r.logPath()}}
}

// writeResults writes the tables and the report.
func (s *sweep) writeResults() error {
	for _, t := range tables {
		write := func(w io.Writer) error { return t.write(w, s.Flags, s.runs) }
		if err := atomicfile.Stream(filepath.Join(s.dir, t.file), write); err != nil {
			return err
		}
	}
	return atomicfile.Stream(filepath.Join(s.dir, reportFile), s.writeReport)
}

func (t table) write(w io.Writer, flags Flags, runs []*run) error {
	out := csv.NewWriter(w)
	out.Write(t.header(flags)) // out.Error has any error
	for _, r := range runs {
		for _, row := range t.rows(r) {
			cells := slices.Concat(r.values, row)
			for i, cell := range cells {
				cells[i] = csvcell.Escape(cell)
			}
			out.Write(cells)
		}
	}
	out.Flush()
	return out.Error()
}

// header names the columns. A flag with the name of one of the table's own, such as
// name, becomes name_flag.
func (t table) header(flags Flags) (header []string) {
	for _, flag := range flags {
		column := flag.Name
		for slices.Contains(t.columns, column) || column != flag.Name && flags.index(column) >= 0 {
			column += "_flag"
		}
		header = append(header, column)
	}
	return append(header, t.columns...)
}

var number = regexp.MustCompile(`^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?`)

// cutNumber splits a text such as 10Mbps into its number and the rest.
func cutNumber(text string) (x float64, unit string, ok bool) {
	digits := number.FindString(text)
	x, err := strconv.ParseFloat(digits, 64)
	return x, strings.TrimPrefix(text, digits), err == nil
}
