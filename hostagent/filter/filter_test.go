package filter_test

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/tppnet/tppnet/hostagent/filter"
)

var valid = map[string]string{
	"":                                     "",
	"-p all":                               "",
	"-p tcp -d 10.0.0.0/24 --dport 80:90":  "-p tcp -d 10.0.0.0/24 --dport 80:90",
	"! --dport http,443 -m multiport -p 6": "-p tcp ! --dport 80,443",
	"--protocol=UDP --source-port=:1023":   "-p udp --sport 0:1023",
	"-s 10.1.2.3/255.255.0.0,fd00::1":      "-s 10.1.0.0/16,fd00::1/128",
	"! -p icmp\t! -d 10.0.0.1\r\n":         "! -p icmp ! -d 10.0.0.1/32",
	"-p tcp ! --syn":                       "-p tcp ! --tcp-flags FIN,SYN,RST,ACK SYN",
	"--tcp-flags all none":                 "--tcp-flags FIN,SYN,RST,PSH,ACK,URG NONE",
	"-m dscp --dscp 0x2e --length 1000:":   "--dscp 46 --length 1000:65535",
	"-p ipv6-icmp":                         "-p icmpv6",
	"! -p tcp --ports 53 --dport 010":      "! -p tcp --dport 10 --ports 53",
	"-p 200 --dst 0.0.0.0/0 ! --dscp 8:":   "-p 200 -d 0.0.0.0/0 ! --dscp 8:63",
}

var invalid = map[string]string{
	"--dprot 80":              "did you mean --dport?",
	"tcp port 80":             `unknown option "tcp"`,
	"-p tcpp":                 "unknown protocol",
	"-d h2":                   "not an IP address",
	"-d 10.0.0.0/33":          "0 to 32",
	"-d 10.0.0.0/255.0.255.0": "not a mask",
	"--dport":                 "needs 1 value",
	"--dport 65536":           "0 to 65535",
	"--dport 80-90":           "range such as 10:20",
	"--dport 80,":             "not a number",
	"--dport 90:80":           "write 80:90",
	"--dport 1 --dport 2":     "twice",
	"--dport ! 80":            "write ! --dport",
	"-p tcp !":                "must be followed",
	"! -m tcp":                "cannot negate",
	"-m conntrack":            "one of tcp, udp",
	"-p icmp --dport 7":       "write -p tcp or -p udp",
	"-p udp --syn":            "only TCP has flags",
	"--tcp-flags SYN ACK":     "add it to the mask",
	"--tcp-flags SIN SYN":     "unknown flag",
	"--tcp-flags NONE NONE":   "mask is empty",
	"--dscp 64":               "0 to 63",
	"! -p all":                "nothing would match",
	"-p tcp -j ACCEPT":        "leave out",
}

func TestParse(t *testing.T) {
	for text, want := range valid {
		if f, err := filter.Parse(text); err != nil || f.String() != want {
			t.Errorf("Parse(%q) = %q, %v; want %q", text, f, err, want)
		}
	}
	for text, want := range invalid {
		if _, err := filter.Parse(text); !errors.Is(err, filter.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q): %v; want %q", text, err, want)
		}
	}
}

func TestTextAndValueAgree(t *testing.T) {
	want := filter.Filter{
		Protocol: filter.TCP, Dst: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/24")},
		DstPorts: filter.Only(22, 80), Not: filter.TestDstPorts,
	}
	var got filter.Filter
	if err := got.UnmarshalText([]byte("-p tcp -d 10.0.0.0/24 ! --dport 22,80")); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v, %v", got, err)
	}
	for _, f := range []filter.Filter{{Src: []netip.Prefix{{}}}, {DSCP: filter.Only(64)}, {Not: filter.TestDst}} {
		if _, err := f.MarshalText(); !errors.Is(err, filter.ErrInvalid) {
			t.Errorf("%#v: %v", f, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seeds := range []map[string]string{valid, invalid} {
		for text := range seeds {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := filter.Parse(text)
		if err != nil {
			if !errors.Is(err, filter.ErrInvalid) {
				t.Fatal(err)
			}
			return
		}
		if again, err := filter.Parse(parsed.String()); err != nil || !reflect.DeepEqual(again, parsed) {
			t.Fatalf("%q prints as %q, which parses as %q, %v", text, parsed, again, err)
		}
	})
}

func ExampleParse() {
	f, _ := filter.Parse("--protocol tcp --dst 10.0.0.7/24 ! --dport ssh")
	fmt.Println(f)
	_, err := filter.Parse("-p tcp --dprot 80")
	fmt.Println(err)
	// Output:
	// -p tcp -d 10.0.0.0/24 ! --dport 22
	// invalid filter "-p tcp --dprot 80": unknown option "--dprot"; did you mean --dport?
}
