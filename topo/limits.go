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
	// maxValues bounds the keys and values written in a file, maxAliased those
	// that its aliases stand for, and maxExpanded those that defaults make.
	maxValues     = 200_000
	maxAliased    = 200_000
	maxExpanded   = 1_000_000
	maxDepth      = 32
	maxDirectives = 100
	maxAttributes = 10_000 // of one XML tag
	maxEndAddrs   = 1000   // written after a node's name
	maxErrors     = 1000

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
