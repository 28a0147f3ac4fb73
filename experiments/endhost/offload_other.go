//go:build !linux

package main

import "github.com/tppnet/tppnet/emu"

func stopSegmentationOffload(*emu.Host) error { return emu.ErrUnsupported }
