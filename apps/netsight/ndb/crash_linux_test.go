package ndb_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/tppnet/tppnet/apps/netsight/ndb"
)

const (
	childFile = "NDB_TEST_FILE"
	childRoom = "NDB_TEST_ROOM"
	batchSize = 50
)

func TestMain(m *testing.M) {
	if path := os.Getenv(childFile); path != "" {
		writeUntilStopped(path, must(strconv.ParseUint(os.Getenv(childRoom), 10, 64)))
		return
	}
	m.Run()
}

// writeUntilStopped prints a line for each batch that it has stored.
func writeUntilStopped(path string, room uint64) {
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: room}); err != nil {
		panic(err)
	}
	w, err := ndb.Create(path, network)
	if err != nil {
		return
	}
	defer w.Close()
	for w.Add(slices.Repeat(samples(), batchSize/5)...) == nil {
		fmt.Println()
	}
}

// crash lets a writer run until its files have no more room, or signals it soon
// after its first batch, and returns how many batches it had stored.
func crash(t *testing.T, path string, room int, signal os.Signal, after time.Duration) (batches int) {
	cmd := exec.Command(must(os.Executable()))
	cmd.Env = append(os.Environ(), childFile+"="+path, fmt.Sprint(childRoom, "=", room), "GORACE=atexit_sleep_ms=0")
	lines := bufio.NewScanner(must(cmd.StdoutPipe()))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	for lines.Scan() {
		if batches++; batches == 1 && signal != nil {
			time.AfterFunc(after, func() { cmd.Process.Signal(signal) })
		}
	}
	if err := cmd.Wait(); signal == nil && err != nil {
		t.Fatal(err)
	}
	return batches
}

func checkSurvivor(t *testing.T, path string, least, most int) {
	t.Helper()
	db := open(t, path)
	defer db.Close()
	n := len(find(t, db, ndb.Search{}))
	if verdict := value(t, db, "PRAGMA integrity_check"); verdict != "ok" || n%batchSize != 0 || n < least*batchSize || n > most*batchSize {
		t.Errorf("%d histories after %d batches; integrity: %s", n, least, verdict)
	}
}

func TestAKilledWriterLeavesWholeBatches(t *testing.T) {
	path := filepath.Join(t.TempDir(), "h.db")
	for i := range 8 {
		batches := crash(t, path, 8<<20, []os.Signal{syscall.SIGKILL, syscall.SIGTERM}[i%2], time.Duration(i*i)*3*time.Millisecond)
		checkSurvivor(t, path, max(batches, 1), batches+1)
		os.Remove(path) // and the log that stays must not spoil the next
	}
}

func TestAFullDiskLeavesWholeBatches(t *testing.T) {
	for _, room := range []int{100_000, 300_001} {
		path := filepath.Join(t.TempDir(), "h.db")
		batches := crash(t, path, room, nil, 0)
		checkSurvivor(t, path, max(batches, 1), batches)
	}
	dir := t.TempDir()
	crash(t, filepath.Join(dir, "h.db"), 5000, nil, 0)
	if files := must(os.ReadDir(dir)); len(files) > 0 {
		t.Errorf("without room for the tables, %v was left", files)
	}
}
