package hostagent_test

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tppnet/tppnet/hostagent"
	"github.com/tppnet/tppnet/internal/fabric"
	"github.com/tppnet/tppnet/internal/simnet"
	tppswitch "github.com/tppnet/tppnet/switch"
	"github.com/tppnet/tppnet/switch/tpp"
	"github.com/tppnet/tppnet/topo"
)

// h1 - s1 - s2 - s3 - h2, and h3 on s2. Each link takes a millisecond.
const row = `
defaults: {link: {delay: 1ms}}
hosts: {h1: , h2: , h3: {tpp: write}}
switches: [s1, s2, s3]
links: [[h1, s1], [s1, s2], [s2, s3], [s3, h2], [h3, s2]]
`

// h1 - s1 - s2 or s3 - s4 - h2
const diamond = `
defaults: {link: {delay: 1ms}}
hosts: [h1, h2]
switches: [s1, s2, s3, s4]
links: [[h1, s1], [s1, s2], [s1, s3], [s2, s4], [s3, s4], [s4, h2]]
`

const fatTree = "{generate: 'fattree,4', defaults: {link: {delay: 100us, rate: 100Mbps}}}"

var trace = program("PUSH [Switch:SwitchID]")

func program(src string) *tpp.Program { return tpp.MustAssemble(src, tpp.Options{Oversize: true}) }

// A network runs in virtual time.
type network struct {
	*simnet.Network
	plane *hostagent.ControlPlane
	t     *testing.T
}

func simulate(t *testing.T, yaml string, test func(t *testing.T, n network)) {
	t.Helper()
	simulateWith(t, yaml, fabric.Config{Seed: 1}, test)
}

func simulateWith(t *testing.T, yaml string, config fabric.Config, test func(t *testing.T, n network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		sim := simnet.StartWith(t, must(topo.Parse([]byte(yaml))), config)
		plane := hostagent.NewControlPlane(sim.Fabric, func(host string) hostagent.Stack { return sim.Stack(host) })
		t.Cleanup(plane.Close)
		test(t, network{sim, plane, t})
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func second[T any](_ T, err error) error { return err }

func wantError(t *testing.T, err, kind error, parts ...string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) {
		t.Fatalf("got error %v, want %v %q", err, kind, parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q lacks %q", err, part)
		}
	}
}

func (n network) app(config hostagent.AppConfig) *hostagent.App {
	return must(n.plane.Register(config))
}

// on returns an instance of a new app that has a few words of each kind.
func (n network) on(host string) *hostagent.Instance {
	return must(n.app(hostagent.AppConfig{LinkRegisters: 2, StageRegisters: 4, SRAMWords: 4}).On(host))
}

func (n network) addr(host string) netip.Addr { return n.Topology().Host(host).IP.Addr() }

func (n network) to(host string) hostagent.Path { return hostagent.Path{To: n.addr(host)} }

func (n network) read(name string, a tpp.Address) (value uint64) {
	n.Switch(name).Do(func(now time.Duration, sw *tppswitch.Switch) { value = must(sw.Read(now, a)) })
	return value
}

func (n network) write(name string, a tpp.Address, value uint64) {
	n.Switch(name).Do(func(now time.Duration, sw *tppswitch.Switch) { must(0, sw.Write(now, a, value)) })
}

// lose sets a link's loss in each direction.
func (n network) lose(a, b string, there, back topo.Probability) {
	hop := n.Topology().LinksBetween(a, b)[0]
	if hop.Reverse {
		there, back = back, there
	}
	must(0, n.Link(hop.Link).Reshape(func(s *[2]topo.Shape) { s[0].Loss, s[1].Loss = there, back }))
}

// send sends datagrams, 100 µs apart, from port 999, and waits for them to arrive.
func (n network) send(from, to string, port uint16, count int) {
	conn := must(n.Stack(from).ListenPacket("udp", ":999"))
	defer conn.Close()
	for range count {
		must(conn.WriteTo(make([]byte, 200), net.UDPAddrFromAddrPort(netip.AddrPortFrom(n.addr(to), port))))
		time.Sleep(100 * time.Microsecond)
	}
	time.Sleep(20 * time.Millisecond)
}

// count returns a function that says how many frames have reached a host.
func (n network) count(host string) func() int {
	frames := make(chan struct{}, 1<<20)
	n.Stack(host).Watch(func([]byte) { frames <- struct{}{} })
	return func() int { return len(frames) }
}

func column(hops []tpp.Record, a tpp.Address) (values []uint64) {
	for _, hop := range hops {
		if v, ok := hop.Value(a); ok {
			values = append(values, v)
		}
	}
	return values
}

func logTo(t *testing.T, w io.Writer) {
	old := slog.Default()
	slog.SetDefault(slog.New(slog.NewTextHandler(w, nil)))
	t.Cleanup(func() { slog.SetDefault(old) })
}
