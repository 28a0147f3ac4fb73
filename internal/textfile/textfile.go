// Package textfile reads text as editors and shells save it.
package textfile

import (
	"bytes"
	"errors"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// The reasons for which [Decode] refuses data.
var (
	ErrBinary    = errors.New("this is not a text file (it holds NUL bytes); save it as UTF-8")
	ErrUTF32     = errors.New("the file is in UTF-32; save it as UTF-8")
	ErrTruncated = errors.New("the file is in UTF-16 but ends within a character; save it again as UTF-8")
)

// Decode returns data as UTF-8 without a byte-order mark, with "\n" line ends.
// It reads UTF-8, and UTF-16 in either byte order, with or without a mark.
//
// A legacy code page cannot be told from its bytes, so none is guessed: each
// byte that is not UTF-8 becomes U+FFFD. In a comment that does no harm, and
// elsewhere the caller's parser can point at it.
func Decode(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")) {
		return "", ErrUTF32
	}
	if enc := utf16Of(data); enc != nil {
		if len(data)%2 != 0 {
			return "", ErrTruncated
		}
		var err error
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return "", ErrBinary
	}
	text := asUTF8(data)
	// DOS tools end a file with Ctrl-Z.
	text = strings.TrimRight(strings.TrimLeft(text, "\ufeff"), "\x1a")
	if strings.Contains(text, "\r") {
		text = lineEnds.Replace(text)
	}
	return text, nil
}

// asUTF8 replaces each byte that is not UTF-8, and allocates only the result.
func asUTF8(data []byte) string {
	if utf8.Valid(data) {
		return string(data)
	}
	size := 0
	for _, r := range string(data) {
		size += utf8.RuneLen(r)
	}
	var b strings.Builder
	b.Grow(size)
	for _, r := range string(data) {
		b.WriteRune(r)
	}
	return b.String()
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// utf16Of returns the form of UTF-16 that data is in, or nil. Without a mark,
// the sign is that of mostly ASCII text: every other byte is zero.
func utf16Of(data []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range data {
		if b == 0 {
			zeros[i%2]++
		}
	}
	mostly := func(side int) bool { return zeros[side] > len(data)/8 && zeros[side] > 8*zeros[1-side] }
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(data, []byte("\xfe\xff")), mostly(0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case mostly(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	}
	return nil
}
