// Package project has no code. Its tests are about the module as a whole: which
// way imports run, whether the docs' links lead anywhere, and whether it installs.
package project
