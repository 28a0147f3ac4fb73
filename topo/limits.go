package topo

import "time"

// The limits of a topology.
const (
	MaxNodes = 10_000 // hosts and switches together
	MaxLinks = 30_000
	MaxPort  = 4096 // the highest port number
)

const (
	maxFileSize = 8 << 20
	// maxValues bounds the values written in a file, and maxExpanded those that
	// aliases and defaults make of them.
	maxValues   = 200_000
	maxExpanded = 1_000_000
	maxDepth    = 32
	maxErrors   = 1000

	maxNameLength = 63
	defaultMTU    = 1500
	minMTU        = 68
	minMTU6       = 1280
	// maxMTU leaves room for the largest TPP within Linux's 65,535 bytes.
	maxMTU = 64_000

	maxRate      = 100_000 * Gbps
	maxDelay     = time.Hour
	maxLossBurst = 1_000_000
	maxPackets   = 10_000_000
	maxBytes     = 1<<31 - 1
	maxWeight    = 65_535
	maxDSCP      = 63
	maxVLAN      = 4095
)
