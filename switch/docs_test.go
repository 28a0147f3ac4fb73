package tppswitch

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/switch/tpp"
)

func manual(t *testing.T) string {
	t.Helper()
	page, err := os.ReadFile("../docs/switch.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestTheManualListsEveryDropReason(t *testing.T) {
	for reason := range numDropReasons {
		if row := fmt.Sprintf("| `%v` | %d |", reason, reason); !strings.Contains(manual(t), row) {
			t.Errorf("docs/switch.md lacks the row %s", row)
		}
	}
}

func TestTheManualsTPPInstallsARouteAlongItsPath(t *testing.T) {
	_, section, _ := strings.Cut(manual(t), "### Installing a route")
	p := tpp.MustAssemble(strings.Split(section, "```")[1], tpp.Options{})
	n := newNetwork(t, generate(t, "linear,4"))
	from, to := n.top.Hosts[0], n.top.Hosts[3]
	n.deliver(from.Name, end{to.Name, 1}, n.pool.NewUDP(between(from, to.IP.Addr()), 1, tpp.UDPPort, wire(t, p).Bytes()))
	n.replan()
	n.deliver(from.Name, end{to.Name, 1}, n.pool.NewUDP(between(from, ip("192.168.3.4")), 1, 2, nil))
}
