// Package emu makes a topology real. Every host and switch gets a Linux network
// namespace and every link a veth pair; the switches, their queues and the links'
// rate, delay and loss run in this process.
//
// [Start] brings a network up, in milliseconds. A [Host] then offers sockets
// ([Host.Listen], [Host.DialContext]) and processes ([Host.Command]) that use
// the real Linux stack. [Link] and [Switch] change the network while it runs and
// read its counters, and [Network.Fidelity] says whether the machine kept up.
//
// No root is needed: call [Init] first in main, or use package
// [github.com/tppnet/tppnet/emu/emutest] in tests. Nothing is created in the
// machine's own namespaces, and nothing outlives the process, however it ends.
//
// The package compiles on every system, and Start fails on all but Linux.
package emu
