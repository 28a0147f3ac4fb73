package ndb_test

import (
	"bytes"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/netsight"
	"github.com/tppnet/tppnet/apps/netsight/ndb"
	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/hostagent/filter"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var network = must(topo.Generate("linear,3"))

// samples returns the histories that testdata/v1.db holds. Neither may ever change.
func samples() []netsight.History {
	flow := func(p filter.Protocol, src, dst string) hostagent.Flow {
		return hostagent.Flow{Protocol: p, Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst)}
	}
	udp := flow(filter.UDP, "10.0.0.1:4000", "10.0.0.2:53")
	head := []byte("\x02\x00\x00\x00\x00\x02\x02\x00\x00\x00\x00\x01\x08\x00" +
		"\x45\x00\x03\xda\x00\x01\x00\x00\x3e\x11\x65\x10\x0a\x00\x00\x01\x0a\x00\x00\x02\x0f\xa0\x00\x35\x03\xc6\x00\x00")
	s1, s2, back := netsight.Hop{Switch: "s1", Entry: 7, In: 1, Out: 2}, netsight.Hop{Switch: "s2", Entry: 4, In: 2, Out: 1}, netsight.Hop{Switch: "s2", Entry: 70000, In: 2, Out: 2}
	link := netsight.Link{From: "s1", Out: 2, To: "s2", In: 2}
	all := []netsight.History{
		{Addressee: "h2", Receiver: "h2", Hops: []netsight.Hop{s1, s2}},
		{Addressee: "h2", Receiver: "h2", Hops: []netsight.Hop{s1, s2}, Losses: []netsight.Loss{{Link: link, Packets: 3}}},
		{Addressee: "h2", Hops: []netsight.Hop{s1}, Drop: &netsight.Drop{Reason: tppswitch.DropQueueFull, Link: link}},
		{Addressee: "h2", Hops: []netsight.Hop{s1, back, {Switch: "s1", Entry: 7, In: 2}}, Unrecorded: 61, Drop: &netsight.Drop{Reason: tppswitch.DropTTLExpired, Link: netsight.Link{From: "s2", Out: 2, To: "s1", In: 2}}},
		{Hops: []netsight.Hop{{Switch: "s1", In: 1}}, Drop: &netsight.Drop{Reason: tppswitch.DropNoRoute, Link: netsight.Link{From: "s1"}}},
	}
	for i := range all {
		all[i].Time, all[i].Flow, all[i].Sender, all[i].Length, all[i].Head = time.Duration(i+1)*time.Second+1, udp, "h1", 1000, head
	}
	all[4].Flow = flow(filter.TCP, "[fd00::1]:5000", "[fd00::99]:80")
	return all
}

func write(t *testing.T, path string, histories ...netsight.History) string {
	t.Helper()
	w := must(ndb.Create(path, network))
	if err := errors.Join(w.Add(histories...), w.Close(), w.Close()); err != nil {
		t.Fatal(err)
	}
	return path
}

func open(t *testing.T, path string) *ndb.DB {
	t.Helper()
	db, err := ndb.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

func find(t *testing.T, db *ndb.DB, s ndb.Search) (all []netsight.History) {
	t.Helper()
	if err := db.Replay(t.Context(), s, netsight.SinkFunc(func(h netsight.History) { all = append(all, h) })); err != nil {
		t.Fatal(err)
	}
	return all
}

// value returns the one value that a query gives.
func value(t *testing.T, db *ndb.DB, query string) (text string) {
	t.Helper()
	rows := must(db.Query(t.Context(), query))
	defer rows.Close()
	if !rows.Next() || rows.Scan(&text) != nil {
		t.Fatalf("%s gives nothing: %v", query, rows.Err())
	}
	return text
}

func TestFilesOfVersion1AndOfToday(t *testing.T) {
	dir := t.TempDir()
	for _, path := range []string{"testdata/v1.db", write(t, filepath.Join(dir, "new.db"), samples()...)} {
		db := open(t, path)
		if got := find(t, db, ndb.Search{}); !reflect.DeepEqual(got, samples()) {
			t.Errorf("%s holds\n%+v", path, got)
		}
		for query, want := range map[string]string{
			"SELECT group_concat(name || ' ' || kind) FROM nodes":                                     "h1 host,h2 host,h3 host,s1 switch,s2 switch,s3 switch",
			"SELECT count(*) FROM paths":                                                              "4",
			"SELECT path FROM histories WHERE switches = 64 AND receiver IS NULL":                     "h1 s1 s2 s1 .{60} s2 <drop:ttl-expired>",
			"SELECT drop_reason || drop_switch FROM histories WHERE addressee IS NULL":                "no-routes1",
			"SELECT switch || hop FROM hops WHERE entry = 70000":                                      "s21",
			"SELECT from_switch || lost || '@' || time_ns FROM losses JOIN packets ON id = packet_id": "s13@2000000001",
		} {
			if got := value(t, db, query); got != want {
				t.Errorf("%s: %s gives %s, want %s", path, query, got, want)
			}
		}
	}
	if files := must(os.ReadDir(dir)); len(files) != 1 {
		t.Errorf("the directory holds %v", files)
	}
}

func TestSearch(t *testing.T) {
	db := open(t, "testdata/v1.db")
	for s, want := range map[*ndb.Search]string{
		{Path: netsight.MustParsePattern("<drop>")}:                                         "345",
		{Path: netsight.MustParsePattern("s2[entry=70000]")}:                                "4",
		{Path: netsight.MustParsePattern("s3")}:                                             "",
		{Where: "id = 1 OR id = 5 -- a comment", Path: netsight.MustParsePattern("<drop>")}: "5",
		{Where: "dport = ? AND receiver = ?", Args: []any{53, "h2"}}:                        "12",
	} {
		got := ""
		for _, h := range find(t, db, *s) {
			got += fmt.Sprint(int(h.Time.Seconds()))
		}
		if got != want {
			t.Errorf("%+v finds %q, want %q", s, got, want)
		}
	}
	for want, s := range map[string]ndb.Search{"no such column: port": {Where: "port = 1"}, `no node is called "s4"`: {Path: netsight.MustParsePattern("s4")}} {
		if err := db.Replay(t.Context(), s, netsight.SinkFunc(func(netsight.History) {})); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for range db.Histories(t.Context(), ndb.Search{}) {
		break // and the iterator must not go on
	}
}

func TestNamesStayText(t *testing.T) {
	const name = `'); DROP TABLE hops; --"`
	file := "a b#c%41'.db"
	if runtime.GOOS != "windows" {
		file += "?mode=memory"
	}
	h := samples()[2]
	h.Sender, h.Addressee, h.Hops[0].Switch, h.Drop.Link.From = name, "007", name, "1e3"
	path := write(t, filepath.Join(t.TempDir(), file), h)
	if got := find(t, open(t, path), ndb.Search{}); !reflect.DeepEqual(got, []netsight.History{h}) {
		t.Errorf("%+v", got)
	}
}

func TestReadersChangeNothing(t *testing.T) {
	path := write(t, filepath.Join(t.TempDir(), "h.db"), samples()...)
	before := must(os.ReadFile(path))
	for _, query := range []string{"DELETE FROM packets", "PRAGMA query_only = 0; DROP TABLE hops", "PRAGMA user_version = 9"} {
		if rows, err := open(t, path).Query(t.Context(), query); err == nil {
			rows.Close()
			t.Errorf("%s was allowed", query)
		}
	}
	if _, err := ndb.Create(path, network); !errors.Is(err, fs.ErrExist) {
		t.Errorf("creating it again: %v", err)
	}
	if !bytes.Equal(before, must(os.ReadFile(path))) {
		t.Error("the file has changed")
	}
}

func TestOtherFilesAreRefused(t *testing.T) {
	dir, good := t.TempDir(), must(os.ReadFile("testdata/v1.db"))
	file := func(name string, data []byte, statement string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o666); err != nil {
			t.Fatal(err)
		}
		if statement != "" {
			db := must(sql.Open("sqlite", path))
			defer db.Close()
			must(db.Exec(statement))
		}
		return path
	}
	for path, want := range map[string]error{
		file("newer", good, "PRAGMA user_version = 2"):                       ndb.ErrNewer,
		file("other", nil, "CREATE TABLE nodes(x); PRAGMA user_version = 1"): ndb.ErrForeign,
		file("text", []byte(strings.Repeat("hosts: [h1]\n", 50)), ""):        ndb.ErrForeign,
		file("empty", nil, ""):        ndb.ErrForeign,
		dir:                           ndb.ErrForeign,
		filepath.Join(dir, "missing"): fs.ErrNotExist,
	} {
		if _, err := ndb.Open(path); !errors.Is(err, want) || !strings.HasPrefix(err.Error(), path+": ") {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if _, err := ndb.Open(file("short", good[:6000], "")); err == nil || !strings.Contains(err.Error(), "cut short") {
		t.Errorf("half a file: %v", err)
	}
	if _, err := ndb.Create(filepath.Join(dir, "missing", "h.db"), network); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("in a missing directory: %v", err)
	}
	// A later release may add to a version, and a user may edit the rows.
	added := open(t, file("added", good, "ALTER TABLE paths ADD COLUMN x INTEGER; CREATE TABLE notes(x)"))
	if got := find(t, added, ndb.Search{}); len(got) != 5 {
		t.Error(got)
	}
	edited := open(t, file("edited", good, "UPDATE paths SET switches = 1e15"))
	if err := edited.Replay(t.Context(), ndb.Search{}, netsight.SinkFunc(func(netsight.History) {})); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("an impossible path: %v", err)
	}
}

func TestReadingWhileWriting(t *testing.T) {
	path := filepath.Join(t.TempDir(), "h.db")
	w := must(ndb.Create(path, network))
	db := open(t, path)
	for i := 1; i <= 3; i++ {
		if err := w.Add(samples()...); err != nil || len(find(t, db, ndb.Search{})) != 5*i {
			t.Fatalf("batch %d: %v", i, err)
		}
	}
	if err := w.Close(); err != nil || len(find(t, open(t, path), ndb.Search{})) != 15 {
		t.Errorf("closing under a reader: %v", err)
	}
	if err := w.Add(samples()...); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("adding after Close: %v", err)
	}
}

func BenchmarkAdd(b *testing.B) {
	w := must(ndb.Create(filepath.Join(b.TempDir(), "h.db"), network))
	defer w.Close()
	var batch []netsight.History
	for range 100 {
		batch = append(batch, samples()[0])
	}
	for b.Loop() {
		if err := w.Add(batch...); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(100*b.N)/b.Elapsed().Seconds(), "histories/s")
}
