// Package topo describes networks: hosts, switches and the links between them.
// It starts nothing; package emu makes a [Topology] real.
//
// A topology comes from a file ([Load], [Parse]), from a generator ([Generate]),
// or from a Go literal. [Topology.Resolve] is the one validator for all three: it
// reports every mistake as an [ErrorList], and fills in addresses, ports and the
// other defaults.
//
// From a resolved topology, [Topology.Paths] computes the switches' routes and
// [Topology.HostPlans] the hosts' interfaces and routes.
//
// The file format is described in docs/topology.md.
package topo
