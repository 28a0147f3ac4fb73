// Package fabric is the model of a network: a graph of hosts, switches and links
// that can change while it runs. It has no sockets and never waits. A driver
// hands it frames and the time, and carries what comes out. It installs no routes.
//
// The nodes are divided among shards. A [Shard] and all that is in it belong to
// one [Worker], so the data path has no locks. Everyone else gives the worker a
// function, which runs between two packets.
//
// Each frame carries the model time at which it is due, and events run in that
// order whenever the worker gets to them. A worker that wakes late therefore
// delivers late, but loses no capacity and invents no queue. That order is kept within
// each node, and between nodes as far as it can matter; see turn.go and reservation.go.
//
// A frame goes one way. Each line below is one event, which ends by leaving the
// frame in a list and the next event on the agenda:
//
//	Host.Transmit                         -> nic.sent
//	nic.sent     -> shim -> port -> wire  -> End.arriving
//	End.arriving -> switch -> port -> wire -> End.arriving, or End.outbox
//	End.outbox   -> the driver's veth     -> End.Arrive -> End.arriving
//	End.arriving -> shim -> Stack.Receive
package fabric
