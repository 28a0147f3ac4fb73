package experiment

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/tppnet/tppnet/internal/atomicfile"
	"github.com/tppnet/tppnet/internal/csvcell"
)

// CSV adds NAME.csv to the results.
func (r *Run) CSV(name string, header []string, rows [][]string) {
	r.CSVSeq(name, header, slices.Values(rows))
}

// CSVSeq is [Run.CSV] for more rows than are worth keeping.
func (r *Run) CSVSeq(name string, header []string, rows iter.Seq[[]string]) {
	var b bytes.Buffer
	w := csv.NewWriter(&b)
	write := func(row []string) {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = escape(cell)
		}
		_ = w.Write(cells) // a buffer cannot fail
	}
	write(header)
	for row := range rows {
		write(row)
	}
	w.Flush()
	r.File(name+".csv", b.Bytes())
}

// escape is [csvcell.Escape], but leaves the infinities of [Cell] for programs to parse.
func escape(cell string) string {
	if cell == "+Inf" || cell == "-Inf" {
		return cell
	}
	return csvcell.Escape(cell)
}

// Cell formats a number for a CSV file.
func Cell(x float64) string { return strconv.FormatFloat(tidy(x), 'f', -1, 64) }

// makeOutput makes the output directory and tries it, so that a run does not
// find out at its end. undo removes the directories that it made, if still empty.
func makeOutput(dir string) (undo func(), err error) {
	var missing []string
	for d := filepath.Clean(dir); d != filepath.Dir(d); d = filepath.Dir(d) {
		if _, err := os.Lstat(d); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		missing = append(missing, d)
	}
	undo = func() {
		for _, d := range missing {
			os.Remove(d)
		}
	}
	if err = os.MkdirAll(dir, 0o777); err == nil {
		var probe *os.File
		if probe, err = os.CreateTemp(dir, ".probe"); err == nil {
			err = errors.Join(probe.Close(), os.Remove(probe.Name()))
		}
	}
	if err != nil {
		undo()
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return nil, fmt.Errorf("cannot write to %s: %w; choose another directory with -out", dir, err)
	}
	return undo, nil
}

// write replaces all of the run's files or none, result.json last, and returns
// their directory.
func (r *Run) write() (dir string, err error) {
	r.result.Seed = r.Seed
	r.result.Fidelity.OK = r.result.Fidelity.Reason == ""
	for i, o := range r.result.Observations {
		r.result.Observations[i].Measured = tidy(o.Measured)
	}
	pictures := r.drawFigures()
	text, err := json.MarshalIndent(r.result, "", "  ")
	if err != nil {
		return "", err
	}
	dir = r.Out
	if r.result.Incomplete != "" {
		dir = IncompleteDir(r.Out)
	}
	undo, err := makeOutput(dir)
	if err != nil {
		return "", err
	}
	defer undo()
	files := slices.Concat(r.files, pictures, []atomicfile.File{{Path: ResultFile, Data: append(text, '\n')}})
	for i, f := range files {
		files[i].Path = filepath.Join(dir, f.Path)
	}
	return dir, atomicfile.Write(files...)
}

// drawFigures returns the figures' files. One that cannot be drawn is left out, and
// makes the run incomplete.
func (r *Run) drawFigures() (files []atomicfile.File) {
	r.result.Figures = []string{}
	for i, f := range r.figures {
		var png, svg []byte
		err := Catch(func() (err error) {
			png, svg, err = f.render(&r.result)
			return err
		})
		if err != nil {
			err = fmt.Errorf("draw %s: %w", f.name, err)
			fmt.Fprintf(r.log, "%s: %v\n", r.result.Experiment, err)
			r.result.MarkIncomplete(err.Error())
			r.figures = slices.Delete(r.figures, i, i+1)
			return r.drawFigures() // the others now need the warning
		}
		files = append(files, atomicfile.File{Path: f.name + ".png", Data: png}, atomicfile.File{Path: f.name + ".svg", Data: svg})
		r.result.Figures = append(r.result.Figures, f.name)
	}
	return files
}
