package experiment

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/tppnet/tppnet/emu"
)

func execute(ctx context.Context, dir string, run func(context.Context, *Run) error) (status int, output string) {
	var b strings.Builder
	status = Execute(ctx, Spec{Name: "demo", Duration: time.Second, Run: run}, []string{"-out", dir}, &b, &b)
	return status, b.String()
}

func demo(measured float64, fidelity emu.Fidelity) func(context.Context, *Run) error {
	return func(_ context.Context, r *Run) error {
		r.result.Fidelity.add("warm", fidelity)
		r.Check(Check{Name: "rate", Unit: "Mb/s", Measured: measured, Expected: 50, Source: Paper}.Within(0.03))
		p := Panel("<b>&", "x", "y")
		Line(p, "</text>", Color(0), plotter.XYs{{X: 0, Y: 1}, {X: 1, Y: measured}})
		r.Figure("demo", []*plot.Plot{p, nil})
		r.CSV("demo", []string{"name", "value"}, [][]string{{"=1+1", Cell(-2)}})
		return nil
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestChecksDecideTheExitStatus(t *testing.T) {
	for _, test := range []struct {
		measured float64
		status   int
	}{{48.6, 0}, {51.4, 0}, {48.4, 1}, {51.6, 1}, {math.NaN(), 1}} {
		dir := t.TempDir()
		status, output := execute(TestContext(t), dir, demo(test.measured, emu.Fidelity{OK: true}))
		var result Result
		if err := json.Unmarshal([]byte(read(t, dir, "result.json")), &result); err != nil {
			t.Fatal(err)
		}
		if status != test.status || result.OK() != (status == 0) || strings.Contains(output, "FAILED") == (status == 0) || !result.Fidelity.OK {
			t.Errorf("%v: status %d, %+v\n%s", test.measured, status, result, output)
		}
	}
}

func TestPoorFidelityIsSaidEverywhere(t *testing.T) {
	dir := t.TempDir()
	_, output := execute(TestContext(t), dir, demo(50, emu.Fidelity{Reason: "it was late"}))
	const want = "could not keep up: in warm, it was late"
	if !strings.Contains(output, want) || !strings.Contains(read(t, dir, "demo.svg"), want) {
		t.Errorf("the output or the figure lacks %q:\n%s", want, output)
	}
	if text := read(t, dir, "result.json"); !strings.Contains(text, `"fidelity": {`+"\n"+`    "ok": false`) {
		t.Error(text)
	}
}

func TestNamesStayText(t *testing.T) {
	dir := t.TempDir()
	execute(TestContext(t), dir, demo(50, emu.Fidelity{OK: true}))
	if svg := read(t, dir, "demo.svg"); strings.Contains(svg, "<b>") || !strings.Contains(svg, "&lt;/text&gt;") {
		t.Error("the figure has markup from a name")
	}
	if got := read(t, dir, "demo.csv"); got != "name,value\n'=1+1,-2\n" {
		t.Errorf("got %q", got)
	}
}

func TestALateFailureLeavesWhatWasMeasured(t *testing.T) {
	for cause, spoil := range map[string]func(*Run, context.CancelFunc) error{
		"broken":      func(*Run, context.CancelFunc) error { return errors.New("broken") },
		"panic: oops": func(*Run, context.CancelFunc) error { panic("oops") },
		"interrupted": func(_ *Run, cancel context.CancelFunc) error { cancel(); return nil },
		"draw empty":  func(r *Run, _ context.CancelFunc) error { r.Figure("empty"); return nil },
	} {
		dir := t.TempDir()
		ctx, cancel := context.WithCancel(TestContext(t))
		status, output := execute(ctx, dir, func(ctx context.Context, r *Run) error {
			return errors.Join(demo(50, emu.Fidelity{OK: true})(ctx, r), spoil(r, cancel))
		})
		cancel()
		var result Result
		json.Unmarshal([]byte(read(t, dir, ResultFile)), &result)
		if status == passed || (status == interrupted) != (cause == "interrupted") || result.OK() || !result.Checks[0].OK || !strings.HasPrefix(result.Incomplete, cause) {
			t.Errorf("%s: status %d, %+v", cause, status, result)
		}
		if want := "INCOMPLETE: " + cause; !strings.Contains(output, want) || !strings.Contains(read(t, dir, "demo.svg"), want) || read(t, dir, "demo.csv") == "" {
			t.Errorf("the output or the figure lacks %q:\n%s", want, output)
		}
	}
}

func TestABrokenRunLeavesTheLastResult(t *testing.T) {
	kept, fresh := t.TempDir(), filepath.Join(t.TempDir(), "a", "b")
	execute(TestContext(t), kept, demo(50, emu.Fidelity{OK: true}))
	before := read(t, kept, "result.json") + read(t, kept, "demo.svg")
	for _, dir := range []string{kept, fresh} {
		for _, run := range []func(context.Context, *Run) error{
			func(context.Context, *Run) error { return errors.New("broken before any measurement") },
			func(_ context.Context, r *Run) error { r.File("no/such/directory", nil); return nil },
		} {
			if status, output := execute(TestContext(t), dir, run); status != failed {
				t.Errorf("status %d: %s", status, output)
			}
		}
	}
	files, _ := os.ReadDir(kept)
	if _, err := os.Stat(filepath.Dir(fresh)); err == nil || len(files) != 4 {
		t.Errorf("the new directory gives %v, and the old one holds %v", err, files)
	}
	for _, name := range []string{"incomplete", "incomplete-2"} {
		_, output := execute(TestContext(t), kept, func(_ context.Context, r *Run) error {
			r.File("demo.svg", []byte(name))
			return errors.New("broken")
		})
		if read(t, kept, name, "demo.svg") != name || !strings.Contains(output, filepath.Join(kept, name)) {
			t.Errorf("the files are not in %s:\n%s", name, output)
		}
	}
	if read(t, kept, "result.json")+read(t, kept, "demo.svg") != before {
		t.Error("the earlier result was replaced")
	}
}

func TestSettledIsWhenItStaysGood(t *testing.T) {
	for series, want := range map[string]string{"++++": "0", "+-++": "2", "-+-+": "3", "+++-": "NaN", "": "NaN"} {
		got := Settled(0, time.Duration(len(series))*time.Second, time.Second, time.Second, func(start, _ time.Duration) bool {
			return series[start/time.Second] == '+'
		})
		if fmt.Sprint(got) != want {
			t.Errorf("%s: got %v, want %s", series, got, want)
		}
	}
}

func TestTopologyFlags(t *testing.T) {
	for args, want := range map[string]string{
		"":                                "2 hosts at 0, false",
		"-link tc,bw=10":                  "2 hosts at 10, true",
		"-topo fattree,4 -link bw=5":      "16 hosts at 5, true",
		"-topo fatree,4":                  "fattree",
		"-topo missing.yaml":              "missing.yaml",
		"-topo minimal -link bandwidth=x": "-link: ",
	} {
		var output strings.Builder
		spec := Spec{Name: "demo", Duration: time.Second, Topology: []byte("generate: minimal"), Prepare: func(r *Run) error {
			return fmt.Errorf("%d hosts at %v, %v", len(r.Topology.Hosts), r.Topology.Links[0].Reverse.Rate.Mbps(), r.Given("topo"))
		}}
		if Execute(TestContext(t), spec, strings.Fields(args), &output, &output); !strings.Contains(output.String(), want) {
			t.Errorf("%s: got %s", args, &output)
		}
	}
}

func TestUnwritableOutputIsFoundFirst(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o666); err != nil {
		t.Fatal(err)
	}
	status, output := execute(TestContext(t), filepath.Join(file, "out"), func(context.Context, *Run) error {
		t.Error("the experiment ran")
		return nil
	})
	if status != failed || !strings.Contains(output, "-out") {
		t.Errorf("status %d: %s", status, output)
	}
}

func TestSaturatingOnPurposeChangesTheWordsAndNotTheVerdict(t *testing.T) {
	var output strings.Builder
	dir := t.TempDir()
	spec := Spec{Name: "demo", Duration: time.Second, Saturates: true, Run: demo(50, emu.Fidelity{Reason: "it was late"})}
	Execute(TestContext(t), spec, []string{"-out", dir}, &output, &output)
	if !strings.Contains(output.String(), "in warm, it was late") || !strings.Contains(read(t, dir, "demo.svg"), "ran flat out") {
		t.Errorf("the output or the figure does not say so:\n%s", &output)
	}
	if text := read(t, dir, "result.json"); !strings.Contains(text, `"fidelity": {`+"\n"+`    "ok": false`) || !strings.Contains(text, `"saturates": true`) {
		t.Error(text)
	}
}

func TestAFigureNamesTheTimeOnlyIfANetworkRanInIt(t *testing.T) {
	for noNetwork, want := range map[bool]string{false: ">real time, seed 1<", true: ">seed 1<"} {
		var output strings.Builder
		dir := t.TempDir()
		spec := Spec{Name: "demo", Duration: time.Second, NoNetwork: noNetwork, Run: demo(50, emu.Fidelity{OK: true})}
		spec.Prepare = func(r *Run) error {
			r.WithoutLinuxHosts()
			return nil
		}
		Execute(TestContext(t), spec, []string{"-out", dir}, &output, &output)
		if !strings.Contains(read(t, dir, "demo.svg"), want) {
			t.Errorf("the figure lacks %q:\n%s", want, &output)
		}
	}
}

func TestNear(t *testing.T) {
	for measured, want := range map[float64]bool{-0.6: false, -0.4: true, 0.4: true, 0.6: false, math.NaN(): false} {
		if c := (Check{Measured: measured}).Near(0.5); c.OK != want {
			t.Errorf("%v: %+v", measured, c)
		}
	}
}
