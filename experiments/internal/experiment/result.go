package experiment

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/tppnet/tppnet/emu"
)

// ResultFormat numbers the layout of result.json. Adding fields keeps it.
const ResultFormat = 1

// ResultFile is the name of the file that holds a [Result].
const ResultFile = "result.json"

// A Result is what result.json holds.
type Result struct {
	Format       int           `json:"format"`
	Experiment   string        `json:"experiment"`
	About        string        `json:"about"`
	Seed         uint64        `json:"seed"`
	Time         Clock         `json:"time"`
	Checks       []Check       `json:"checks"`
	Observations []Observation `json:"observations,omitempty"`
	Notes        []string      `json:"notes,omitempty"`
	// Figures are the names, without .png or .svg, of the figures beside it.
	Figures  []string `json:"figures"`
	Fidelity Fidelity `json:"fidelity"`
	// Incomplete is what cut the run short, if anything did.
	Incomplete string `json:"incomplete,omitempty"`

	noNetwork bool // [Spec.NoNetwork]
}

// OK reports whether every check passed.
func (r *Result) OK() bool {
	return !slices.ContainsFunc(r.Checks, func(c Check) bool { return !c.OK })
}

// Fidelity is the verdict on all of a run's networks.
type Fidelity struct {
	OK bool `json:"ok"`
	// Reason is that of the first phase which failed.
	Reason string          `json:"reason,omitempty"`
	Phases []PhaseFidelity `json:"phases"`
	// Saturates is [Spec.Saturates].
	Saturates bool `json:"saturates,omitempty"`
}

// PhaseFidelity is the report of one network.
type PhaseFidelity struct {
	Name string `json:"name"`
	emu.Fidelity
}

func (f *Fidelity) add(name string, report emu.Fidelity) {
	f.Phases = append(f.Phases, PhaseFidelity{name, report})
	if !report.OK && f.Reason == "" {
		f.Reason = fmt.Sprintf("in %s, %s", name, report.Reason)
	}
}

// Warning is what the output and the figures say of a run that the machine could
// not keep up with; empty for any other.
func (f Fidelity) Warning() string {
	if f.Reason == "" {
		return ""
	}
	if f.Saturates {
		return "The machine ran flat out, as this experiment intends, so the speeds are its own and not a modelled link's: " + f.Reason + "."
	}
	if f.SetupFault() {
		return "Frames were lost outside the model: " + f.Reason + "."
	}
	return "The machine could not keep up: " + f.Reason + "."
}

// SetupFault reports whether the phase that Reason speaks of failed although the
// machine kept up.
func (f Fidelity) SetupFault() bool {
	for _, p := range f.Phases {
		if !p.OK {
			return p.SetupFault
		}
	}
	return false
}

func (r *Result) print(w io.Writer) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "check\tmeasured\texpected\tunit\trule\tsource\tresult")
	for _, c := range r.Checks {
		verdict := "FAILED"
		if c.OK {
			verdict = "ok"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", c.Name, Number(c.Measured), Number(c.Expected), c.Unit, c.Rule, c.Source, verdict)
	}
	if len(r.Observations) > 0 {
		fmt.Fprintln(table, "\nobserved\tmeasured\tunit\tpaper\ttheory")
	}
	for _, o := range r.Observations {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", o.Name, Number(o.Measured), o.Unit, o.Paper, o.Theory)
	}
	table.Flush()
	for _, note := range r.Notes {
		fmt.Fprintf(w, "\n%s\n", note)
	}
	fmt.Fprintln(w)
	for _, p := range r.Fidelity.Phases {
		fmt.Fprintf(w, "fidelity, %s: %v\n", p.Name, p.Fidelity)
	}
	if warning := r.Fidelity.Warning(); warning != "" && r.Fidelity.Saturates {
		fmt.Fprintln(w, warning)
	} else if warning != "" {
		fmt.Fprintf(w, "WARNING: %s These results may show the machine and not the network.\n", warning)
	}
	if warning := r.IncompleteWarning(); warning != "" {
		fmt.Fprintln(w, warning)
	}
}

// Number formats a value with about four digits, and never with an exponent.
func Number(x float64) string {
	if x == 0 {
		return "0"
	}
	if math.Abs(x) >= 1000 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	decimals := min(3-int(math.Floor(math.Log10(math.Abs(x)))), 4)
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(x, 'f', decimals, 64), "0"), ".")
}
