package checksum

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

func plainSum(b []byte, initial uint16) uint16 {
	sum := uint32(initial)
	for i, c := range b {
		sum += uint32(c) << (8 * (1 - i%2))
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}

func TestSumAgreesWithPlainSum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for n := range 600 {
		b := make([]byte, n)
		for i := range b {
			b[i] = byte(rng.Uint32())
			if n%3 == 0 {
				b[i] = 0xff // the most carries
			}
		}
		initial := uint16(rng.Uint32())
		if got, want := Sum(b, initial), plainSum(b, initial); got != want {
			t.Fatalf("%d bytes: sum %#x, want %#x", n, got, want)
		}
	}
}

func TestUpdateAgreesWithRecomputation(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	b := make([]byte, 20)
	b[0] = 0x45
	for range 10000 {
		before, at := Of(b), 2+2*rng.IntN(9)
		from, to := binary.BigEndian.Uint16(b[at:]), uint16(rng.Uint32())
		binary.BigEndian.PutUint16(b[at:], to)
		if got, want := Update(before, from, to), Of(b); got != want {
			t.Fatalf("%x: updated to %#x, want %#x", b, got, want)
		}
	}
}
