// Package checksum computes the Internet checksum of RFC 1071.
package checksum

import (
	"encoding/binary"
	"math/bits"
)

// Sum adds b, as big-endian 16-bit words, to a one's complement sum. Only the
// last slice of a series may have an odd length.
func Sum(b []byte, initial uint16) uint16 {
	// The sum does not depend on byte order, so it is taken in little-endian
	// 64-bit words and swapped once at the end.
	le := binary.LittleEndian
	sum, carry := uint64(bits.ReverseBytes16(initial)), uint64(0)
	for len(b) >= 64 {
		sum, carry = bits.Add64(sum, le.Uint64(b), 0)
		sum, carry = bits.Add64(sum, le.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[24:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[32:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[40:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[48:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(b[56:]), carry)
		sum, carry = bits.Add64(sum, 0, carry)
		sum += carry
		b = b[64:]
	}
	sum = sum>>32 + sum&0xffffffff
	for len(b) >= 8 {
		word := le.Uint64(b)
		sum += word>>32 + word&0xffffffff
		b = b[8:]
	}
	for len(b) >= 2 {
		sum += uint64(le.Uint16(b))
		b = b[2:]
	}
	if len(b) == 1 {
		sum += uint64(b[0])
	}
	sum = sum>>32 + sum&0xffffffff
	sum = sum>>16 + sum&0xffff
	sum = sum>>16 + sum&0xffff
	sum = sum>>16 + sum&0xffff
	return bits.ReverseBytes16(uint16(sum))
}

// Add returns the one's complement sum of a and b.
func Add(a, b uint16) uint16 {
	sum := uint32(a) + uint32(b)
	return uint16(sum + sum>>16)
}

// Of returns the checksum of b, whose checksum field must hold zero.
func Of(b []byte) uint16 { return ^Sum(b, 0) }

// Valid reports whether b, with its checksum field, adds up.
func Valid(b []byte) bool { return Sum(b, 0) == 0xffff }

// Update returns a checksum after one 16-bit word has changed (RFC 1624).
func Update(check, from, to uint16) uint16 { return ^Add(Add(^check, ^from), to) }
