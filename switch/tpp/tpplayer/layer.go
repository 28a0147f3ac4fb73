// Package tpplayer teaches gopacket to decode and serialize TPPs.
//
// Importing it registers ethertype 0x6666 (transparent TPPs, also behind VLAN
// tags) and UDP port 0x6666 (standalone TPPs and their replies) with package
// layers, for the whole program. That is why it stands apart from package tpp.
package tpplayer

import (
	"errors"
	"fmt"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/tppnet/tppnet/switch/tpp"
)

// LayerType is the type of a [TPP] layer.
var LayerType = gopacket.RegisterLayerType(tpp.EtherType, gopacket.LayerTypeMetadata{
	Name:    "TPP",
	Decoder: gopacket.DecodeFunc(decode),
})

func init() {
	layers.EthernetTypeMetadata[tpp.EtherType] = layers.EnumMetadata{
		DecodeWith: gopacket.DecodeFunc(decode),
		Name:       "TPP",
		LayerType:  LayerType,
	}
	layers.RegisterUDPPortLayerType(tpp.UDPPort, LayerType)
}

// TPP is a layer in either encapsulation. Its payload is the encapsulated
// packet, or whatever follows a standalone TPP in its datagram.
type TPP struct {
	layers.BaseLayer
	Program tpp.Program
}

// LayerType returns [LayerType].
func (t *TPP) LayerType() gopacket.LayerType { return LayerType }

// CanDecode returns [LayerType].
func (t *TPP) CanDecode() gopacket.LayerClass { return LayerType }

// NextLayerType returns the type of the encapsulated packet, or
// gopacket.LayerTypePayload if there is none that gopacket knows.
func (t *TPP) NextLayerType() gopacket.LayerType {
	next := layers.EthernetType(t.Program.InnerType).LayerType()
	if t.Program.InnerType == 0 || next == gopacket.LayerTypeZero {
		return gopacket.LayerTypePayload
	}
	return next
}

// DecodeFromBytes reads the TPP at the start of data. It refuses what a switch
// would drop, with an error that wraps that of [tpp.Parse].
func (t *TPP) DecodeFromBytes(data []byte, df gopacket.DecodeFeedback) error {
	if err := t.Program.UnmarshalBinary(data); err != nil {
		if errors.Is(err, tpp.ErrLength) && df != nil {
			df.SetTruncated()
		}
		return fmt.Errorf("decoding a TPP: %w", err)
	}
	size := t.Program.Size()
	t.BaseLayer = layers.BaseLayer{Contents: data[:size], Payload: data[size:]}
	return nil
}

// SerializeTo puts the TPP in front of b's contents. Its lengths and checksum
// are always computed. For a transparent TPP, set Program.InnerType, and give
// the layer before it the type [tpp.EtherType].
func (t *TPP) SerializeTo(b gopacket.SerializeBuffer, _ gopacket.SerializeOptions) error {
	wire, err := t.Program.MarshalBinary()
	if err != nil {
		return fmt.Errorf("serializing a TPP: %w", err)
	}
	room, err := b.PrependBytes(len(wire))
	copy(room, wire)
	return err
}

func decode(data []byte, p gopacket.PacketBuilder) error {
	t := &TPP{}
	if err := t.DecodeFromBytes(data, p); err != nil {
		return err
	}
	p.AddLayer(t)
	return p.NextDecoder(t.NextLayerType())
}
