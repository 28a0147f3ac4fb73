// Package kernel tells which Linux is running, for features that cannot be tried out.
package kernel

import "fmt"

// A Release is a kernel's, as uname prints it.
type Release string

// AtLeast reports whether the release is a version or later. One that cannot be read
// counts as old.
func (r Release) AtLeast(major, minor int) bool {
	var x, y int
	_, _ = fmt.Sscanf(string(r), "%d.%d", &x, &y)
	return x > major || x == major && y >= minor
}
