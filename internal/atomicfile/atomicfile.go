// Package atomicfile replaces files so that a full disk or an interruption never
// leaves a part of one in place of a whole one.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// A File is what should be at a path.
type File struct {
	Path string
	Data []byte
}

// Write writes every file under a temporary name, and only then moves them into
// place, in order. If one cannot be written, none is replaced.
func Write(files ...File) error {
	var temporary []string
	defer func() {
		for _, path := range temporary {
			os.Remove(path)
		}
	}()
	for _, f := range files {
		if info, err := os.Stat(f.Path); err == nil && !info.Mode().IsRegular() {
			return fmt.Errorf("write %s: something other than a file is in its place", f.Path)
		}
		path := filepath.Join(filepath.Dir(f.Path), "."+filepath.Base(f.Path)+"."+rand.Text()[:8])
		temporary = append(temporary, path)
		if err := writeNew(path, f.Data); err != nil {
			if inner, ok := errors.AsType[*fs.PathError](err); ok {
				err = inner.Err // the temporary name means nothing to the user
			}
			return fmt.Errorf("write %s: %w", f.Path, err)
		}
	}
	for i, f := range files {
		if err := os.Rename(temporary[i], f.Path); err != nil {
			return err
		}
	}
	return nil
}

func writeNew(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
