// Package fabric joins a topology's switches, links and shims into one
// discrete-event model. It has no sockets and never waits: a driver feeds it
// frames, tells it the time and carries what comes out. The emulator's driver
// uses veth pairs and the real clock; the tests' driver uses neither.
//
// The nodes are divided among shards. A [Shard] and all that is in it belong to
// one goroutine, its worker, so the data path has no locks. Everyone else posts
// a function to the shard, which runs between two packets.
//
// Each frame carries the model time at which it is due, and events run in that
// order whenever the worker gets to them. A worker that wakes late therefore
// delivers late, but loses no capacity and invents no queue.
//
// The way of a frame, with the two places where it waits for its time:
//
//	FromHost -> (sent) -> shim -> queue -> wire -> (arriving) -> switch
//	switch -> wire -> outbox -> Medium.Cross ... Crossed -> (arriving) -> switch
//	switch -> wire -> (arriving) -> switch, as a shortcut within a shard
//	switch -> wire -> (arriving) -> shim -> Medium.Deliver
package fabric
