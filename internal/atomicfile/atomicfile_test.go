package atomicfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAllFilesOrNone(t *testing.T) {
	dir := t.TempDir()
	a, b := filepath.Join(dir, "a"), filepath.Join(dir, "b")
	if err := Write(File{a, []byte("old")}, File{b, []byte("old")}); err != nil {
		t.Fatal(err)
	}
	for _, bad := range []string{filepath.Join(dir, "missing", "b"), dir} {
		if err := Write(File{a, []byte("new")}, File{bad, nil}); err == nil || !strings.HasPrefix(err.Error(), "write "+bad+":") {
			t.Errorf("got %v", err)
		}
		entries, _ := os.ReadDir(dir)
		if got, _ := os.ReadFile(a); string(got) != "old" || len(entries) != 2 {
			t.Errorf("a holds %q, among %v", got, entries)
		}
	}
}
