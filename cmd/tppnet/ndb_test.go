package main

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/apps/netsight/ndb"
	"github.com/tppnet/tppnet/topo"
)

const ndbSample = "../../apps/netsight/ndb/testdata/v1.db"

// runNDB runs "tppnet ndb args..." and returns what it prints, with single spaces.
func runNDB(ctx context.Context, args ...string) (string, error) {
	var out, errs strings.Builder
	root := newRootCommand()
	root.SetArgs(append([]string{"ndb"}, args...))
	root.SetOut(&out)
	root.SetErr(&errs)
	err := root.ExecuteContext(ctx)
	var lines []string
	for line := range strings.Lines(out.String()) {
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	return strings.Join(lines, "\n"), err
}

func TestNDBQueries(t *testing.T) {
	for want, args := range map[string][]string{
		"n mean x NULL\n5 1000 0a": {"sql", ndbSample, "SELECT count(*) n, avg(length) mean, x'0a' x, NULL FROM histories"},
		"id":                       {"sql", ndbSample, "SELECT id FROM packets WHERE 0"},
		"packets first_s last_s path\n2 1.000000 2.000000 h1 s1 s2 h2":                                                          {"match", ndbSample, "h2$"},
		"time_s,flow,length,path\n5.000000,tcp [fd00::1]:5000>[fd00::99]:80,1000,\"h1 s1[in=1,out=0,entry=0] <drop:no-route>\"": {"match", ndbSample, "--where", "dport = 80", "--packets", "--hops", "--csv"},
		"sender packets bytes percent dropped\nh1 3 3000 100.0 1":                                                               {"feeds", ndbSample, "S1:2", "s2"},
		"upstream packets bytes percent dropped\ns1 2 2000 100.0 0":                                                             {"feeds", ndbSample, ".", "h2", "--by", "upstream"},
	} {
		if got, err := runNDB(t.Context(), args...); err != nil || got != want {
			t.Errorf("%q: got %v\n%s\nwant\n%s", args, err, got, want)
		}
	}
	if got, err := runNDB(t.Context(), "sql", ndbSample); err != nil || !strings.Contains(got, "CREATE VIEW histories") {
		t.Errorf("the schema: %v\n%s", err, got)
	}
}

func TestNDBMistakes(t *testing.T) {
	dir := t.TempDir()
	out, db := filepath.Join(dir, "old.pcapng"), filepath.Join(dir, "h.db")
	data, _ := os.ReadFile(ndbSample)
	if os.WriteFile(out, []byte("old"), 0o666) != nil || os.WriteFile(db, data, 0o666) != nil {
		t.Fatal("cannot write to", dir)
	}
	for want, args := range map[string][]string{
		"put quotes round":           {"match", db, "h1", "s1"},
		"no such file":               {"match", "missing.db"},
		"not a database of packet":   {"match", "ndb.go"},
		"column 4: this ( is not":    {"match", db, "h1 (s1"},
		"did you mean s1?":           {"export", db, "s11", "-o", out},
		"no such column: port":       {"export", db, "--where", "port = 1", "-o", out},
		"no such table: history":     {"sql", db, "SELECT * FROM history"},
		"readonly":                   {"sql", db, "DELETE FROM packets"},
		"query is empty":             {"sql", db, " "},
		`did you mean "s1"?`:         {"feeds", db, "s11", "s2"},
		"a port is a number":         {"feeds", db, "s1:x", "s2"},
		"--by is sender":             {"feeds", db, "s1", "s2", "--by", "host"},
		"say where to write":         {"export", db},
		"is a database of histories": {"export", db, "-o", db},
		"is not a file":              {"export", db, "-o", dir},
		"write " + dir:               {"export", db, "-o", filepath.Join(dir, "missing", "x")},
	} {
		if got, err := runNDB(t.Context(), args...); err == nil || !strings.Contains(err.Error(), want) || got != "" {
			t.Errorf("%q: got %q and %v, want %q", args, got, err, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := runNDB(ctx, "export", db, "-o", out); err == nil || !strings.Contains(err.Error(), "interrupted") {
		t.Errorf("an interrupted export: %v", err)
	}
	files, _ := os.ReadDir(dir)
	old, _ := os.ReadFile(out)
	if now, _ := os.ReadFile(db); len(files) != 2 || string(old) != "old" || !bytes.Equal(now, data) {
		t.Errorf("the failures left %v, and %q in the old file", files, old)
	}
}

func ndbWith(t *testing.T, histories ...netsight.History) string {
	path := filepath.Join(t.TempDir(), "h.db")
	w, err := ndb.Create(path, new(topo.Topology))
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	if err := w.Add(histories...); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestNDBNamesStayText(t *testing.T) {
	db := ndbWith(t, netsight.History{Sender: `=cmd("a",1)`, Receiver: "\x1b[2J\th2"})
	const query = "SELECT sender, receiver, -1 AS '@n' FROM paths"
	if got, _ := runNDB(t.Context(), "sql", db, query, "--csv"); got != "sender,receiver,'@n\n\"'=cmd(\"\"a\"\",1)\",\x1b[2J h2,-1" {
		t.Errorf("as CSV: %q", got)
	}
	if got, _ := runNDB(t.Context(), "sql", db, query); got != "sender receiver @n\n"+`=cmd("a",1) "\x1b[2J\th2" -1` {
		t.Errorf("as a table: %q", got)
	}
}

func TestNDBExportIsReadByTshark(t *testing.T) {
	if _, err := exec.LookPath("tshark"); err != nil {
		if v := os.Getenv("TPPNET_REQUIRE"); v != "" && v != "0" {
			t.Fatal(err)
		}
		t.Skip("tshark is not installed")
	}
	sample, err := ndb.Open(ndbSample)
	if err != nil {
		t.Fatal(err)
	}
	defer sample.Close()
	var many []netsight.History // enough to fill several pages
	for range 100 {
		if err := sample.Replay(t.Context(), ndb.Search{}, netsight.SinkFunc(func(h netsight.History) { many = append(many, h) })); err != nil {
			t.Fatal(err)
		}
	}
	out := filepath.Join(t.TempDir(), "out.pcapng")
	if _, err := runNDB(t.Context(), "export", ndbWith(t, many...), "<drop:queue-full>", "-o", out); err != nil {
		t.Fatal(err)
	}
	got, err := exec.Command("tshark", "-n", "-r", out, "-T", "fields", "-e", "frame.time_epoch", "-e", "frame.len", "-e", "ip.dst", "-e", "udp.dstport", "-e", "frame.comment").Output()
	if want := strings.Repeat("3.000000001\t1000\t10.0.0.2\t53\th1 s1[in=1,out=2,entry=7] <drop:queue-full>\n", 100); err != nil || string(got) != want {
		t.Errorf("tshark: %v\n%s", err, got)
	}
}
