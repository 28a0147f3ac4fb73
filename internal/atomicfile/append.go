package atomicfile

import (
	"errors"
	"io"
)

// Append writes data to w. If only a part is written, and w is a file, the part is
// taken off again.
func Append(w io.Writer, data []byte) error {
	n, err := w.Write(data)
	if f, ok := w.(truncater); ok && err != nil && n > 0 {
		if whole, seekErr := f.Seek(-int64(n), io.SeekCurrent); seekErr == nil {
			err = errors.Join(err, f.Truncate(whole))
		}
	}
	return err
}

type truncater interface {
	io.Seeker
	Truncate(size int64) error
}
