// Package dataplane drives a fabric with real frames: AF_PACKET sockets on veth
// pairs, and one worker thread for each shard.
//
// A worker sleeps in epoll until a host sends or an event is due, reads what
// there is in batches, and lets its shard catch up with the clock. It does not
// allocate, and uses neither Go's timers, which wake about a millisecond late,
// nor its network poller.
package dataplane
