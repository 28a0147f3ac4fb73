package tpp

import (
	"slices"
	"strings"
	"testing"
)

func TestMemoryMapNamesAndAddressesAgree(t *testing.T) {
	var last Address
	for _, r := range MemoryMap() {
		if r.Address <= last || r.Address >= VendorBase || r.Doc == "" {
			t.Fatalf("%+v after %#x", r, uint16(last))
		}
		last = r.Address
		for _, name := range append(r.Aliases, r.Name, strings.ToUpper(r.Name)) {
			if a, ok := Lookup(name); !ok || a != r.Address {
				t.Fatalf("Lookup(%q) = %v, %v; want %v", name, a, ok, r.Name)
			}
		}
		if d, _ := Describe(r.Address); d.Name != r.Name || r.Address.String() != r.Name {
			t.Fatalf("%s is described as %q and prints as %v", r.Name, d.Name, r.Address)
		}
	}
}

func TestMemoryMapConstants(t *testing.T) {
	for name, want := range map[string]Address{
		"Switch:SwitchID": SwitchID, "Switch:ID": SwitchID, "Switch:VendorID": SwitchVendorID,
		"Switch:Version": SwitchVersion, "Switch:Clock": SwitchClock, "Switch:ClockFrequency": SwitchClockFrequency,
		"Switch:ClockMicros": SwitchClockMicros, "Switch:ClockMillis": SwitchClockMillis, "Switch:IP": SwitchIP,
		"PacketMetadata:InputPort": PacketInputPort, "PacketMetadata:OutputPort": PacketOutputPort,
		"PacketMetadata:OutputQueue": PacketOutputQueue, "PacketMetadata:MatchedEntryID": PacketMatchedEntryID,
		"PacketMetadata:HopNumber": PacketHopNumber, "PacketMetadata:Length": PacketLength,
		"Route:Address": RouteAddress, "Route:AddressHigh": RouteAddressHigh, "Route:AddressLow": RouteAddressLow,
		"Route:Port": RoutePort, "Route:Mask": RouteMask, "Route:Length": RouteLength,
		"Route:Install": RouteInstall, "Route:Delete": RouteDelete,
		"Queue:QueueOccupancy": 0xb000, "Queue:Weight": QueueWeight,
		"Link:ID": LinkID, "Link:Status": LinkStatus, "Link:Capacity": LinkCapacity, "Link:CapacityMbps": LinkCapacityMbps,
		"Link:QueueSize": LinkQueueSize, "Link:RX-Bytes": LinkRXBytes, "Link:RX-Utilization": LinkRXUtilization,
		"Link:TX-Bytes": LinkTXBytes, "Link:TX-Utilization": LinkTXUtilization,
		"Link:AppSpecific_1": LinkAppSpecific1, "Link:AppSpecific_7": LinkAppSpecific0 + 7,
		"Stage1:Reg0": StageRegister(1, 0), "Stage4:Reg7": StageRegister(4, 7), "Stage4:SRAM1023": StageSRAM(4, 1023),
		"Link3:ID": LinkID.OnPort(3), "Link128:TX-Bytes": LinkTXBytes.OnPort(128),
		"Queue3:Weight": QueueWeight.OnPort(3), "Queue128_7:Weight": QueueWeight.OnQueue(128, 7),
		"Queue_2:Weight": QueueWeight.OnQueue(0, 2),
		"Link129:ID":     0, "Link0:ID": 0, "Stage5:Reg0": 0, "Switch": 0, "": 0,
	} {
		if got, ok := Lookup(name); got != want || ok != (want != 0) {
			t.Errorf("Lookup(%q) = %v, %v; want %v", name, got, ok, want)
		}
	}
	if got := Address(0xff00).String(); got != "0xff00" {
		t.Errorf("a vendor's address prints as %q", got)
	}
}

func TestSameWordListsEveryAlias(t *testing.T) {
	for a, count := range map[Address]int{
		SwitchID: 1, LinkAppSpecific0: 2 + MaxNamedPort, LinkAppSpecific0.OnPort(3): 3,
		QueueWeight: 1 + 8*(1+MaxNamedPort), QueueWeight.OnQueue(3, 1): 3, QueueWeight.OnQueue(0, 1): 2 + MaxNamedPort,
	} {
		var want []Address
		for b := range 1 << 16 {
			if MayAlias(a, Address(b)) {
				want = append(want, Address(b))
			}
		}
		if got := SameWord(a); !slices.Equal(got, want) || len(got) != count {
			t.Errorf("%v has %d aliases, and %d by search; want %d", a, len(got), len(want), count)
		}
	}
}
