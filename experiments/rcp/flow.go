package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/tppnet/tppnet/apps/rcp"
	"github.com/tppnet/tppnet/emu"
	"github.com/tppnet/tppnet/internal/packet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/topo"
)

// A flow is a sender that always has data, and a receiver that counts whole
// frames, as the links' rates do.
type flow struct {
	flowSpec
	arrived series
	// links are those by which an RCP* flow left each switch, once it has ended.
	links []tppswitch.LinkID
	ideal topo.Rate
}

// tcpOverhead is the headers of a TCP segment with timestamps.
const tcpOverhead = packet.EthernetLen + packet.IPv4Len + packet.TCPLen + 12

// run keeps to the flow's times. Without an app, the flow is TCP.
func (f *flow) run(ctx context.Context, n *emu.Network, app *rcp.App, start time.Time) (err error) {
	if f.leave > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, start.Add(f.leave))
		defer cancel()
	}
	select {
	case <-ctx.Done():
		return nil
	case <-time.After(time.Until(start.Add(f.join))):
	}
	top := n.Topology()
	mtu := min(top.Host(f.from).MTU, top.Host(f.to).MTU)
	if app == nil {
		err = f.runTCP(ctx, n, start, mtu+packet.EthernetLen)
	} else {
		err = f.runRCP(ctx, n, app, start, min(mtu, 1500)+packet.EthernetLen)
	}
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("flow %s: %w", f.name, err)
}

func (f *flow) runRCP(ctx context.Context, n *emu.Network, app *rcp.App, start time.Time, frame int) error {
	conn, err := n.Host(f.to).ListenPacket("udp4", f.to+":0")
	if err != nil {
		return err
	}
	receiver := conn.(*net.UDPConn)
	defer receiver.Close()
	_ = receiver.SetReadBuffer(4 << 20) // as much as is allowed
	sender, err := app.Dial(ctx, f.from, receiver.LocalAddr().String())
	if err != nil {
		return err
	}
	defer func() { f.links = sender.Links() }()
	size := frame - packet.UDPOverhead
	return f.pump(ctx, sender, receiver, size, func(read int) { f.arrived.add(time.Since(start), read+packet.UDPOverhead) })
}

func (f *flow) runTCP(ctx context.Context, n *emu.Network, start time.Time, frame int) error {
	listener, err := n.Host(f.to).Listen("tcp4", f.to+":0")
	if err != nil {
		return err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	sender, err := n.Host(f.from).DialContext(ctx, "tcp4", listener.Addr().String())
	if err != nil {
		return err
	}
	defer sender.Close()
	_ = sender.(*net.TCPConn).SetLinger(0) // a flow that leaves takes its unsent data along
	receiver, err := listener.Accept()
	if err != nil {
		return err
	}
	return f.pump(ctx, sender, receiver, 64<<10, func(read int) { f.arrived.add(time.Since(start), read*frame/(frame-tcpOverhead)) })
}

// pump writes and reads until either fails or the context ends, and closes both.
func (f *flow) pump(ctx context.Context, sender io.WriteCloser, receiver io.ReadCloser, size int, count func(read int)) error {
	ctx, fail := context.WithCancelCause(ctx)
	received := make(chan struct{})
	context.AfterFunc(ctx, func() { _ = errors.Join(sender.Close(), receiver.Close()) })
	go func() {
		defer close(received)
		for b := make([]byte, size); ctx.Err() == nil; {
			if read, err := receiver.Read(b); err != nil {
				fail(err)
			} else {
				count(read)
			}
		}
	}()
	for b := make([]byte, size); ctx.Err() == nil; {
		if _, err := sender.Write(b); err != nil {
			fail(err)
		}
	}
	<-received
	fail(nil)
	return context.Cause(ctx)
}
