package netsight_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/gopacket/pcapgo"

	"github.com/tppnet/tppnet/apps/netsight"
)

func packets(count int) (all []netsight.History) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range count {
		h := made([]string{"h1 s1 s2 h2", "h1 s3 h2"}[i%2])
		h.Time, h.Head = time.Duration(i)*time.Second+7, bytes.Repeat([]byte{byte(i)}, 14+random.IntN(200))
		all = append(all, h)
	}
	return all
}

// readBack fails unless data is a whole file with the first of want, and counts them.
func readBack(t *testing.T, data []byte, want []netsight.History) int {
	t.Helper()
	for rest := data; len(rest) > 0; { // the reader takes some torn blocks for the end
		size := int(rest[4]) | int(rest[5])<<8
		if size > len(rest) {
			t.Fatalf("a block of %d bytes has only %d", size, len(rest))
		}
		rest = rest[size:]
	}
	r := must(pcapgo.NewNgReader(bytes.NewReader(data), pcapgo.DefaultNgReaderOptions))
	for i := 0; ; i++ {
		head, info, err := r.ReadPacketData()
		if err == io.EOF {
			return i
		}
		if err != nil || !bytes.Equal(head, want[i].Head) || info.Length != 1000 || info.Timestamp.UnixNano() != int64(want[i].Time) {
			t.Fatalf("packet %d: %+v, %v", i, info, err)
		}
	}
}

// A process that is killed in a write leaves some whole pages of it.
func TestSharkWritesMatchesAndAnyWholePagesAreAFile(t *testing.T) {
	var file bytes.Buffer
	shark := must(netsight.NewShark(&file, netsight.MustParsePattern("s1 s2")))
	var want []netsight.History
	for i, h := range packets(3000) {
		if err := shark.Add(h); err != nil {
			t.Fatal(err)
		}
		if i%2 == 0 {
			want = append(want, h)
		}
	}
	if n := readBack(t, file.Bytes(), want); n != 1500 || shark.Packets() != 1500 || !bytes.Contains(file.Bytes(), []byte(want[0].Trace())) {
		t.Errorf("%d packets are in the file, and %d were counted", n, shark.Packets())
	}
	for end := 4096; end < file.Len(); end += 4096 {
		readBack(t, file.Bytes()[:end], want)
	}
}

// A smallDisk is a file with room for so many bytes.
type smallDisk struct {
	*os.File
	room int
}

func (d *smallDisk) Write(b []byte) (int, error) {
	n, _ := d.File.Write(b[:min(len(b), d.room)])
	if d.room -= n; n < len(b) {
		return n, errFull
	}
	return n, nil
}

func TestSharkOnAFullDisk(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.pcapng")
	disk := &smallDisk{must(os.Create(path)), 5001}
	defer disk.Close()
	shark, all := must(netsight.NewShark(disk, nil)), packets(100)
	if err := errors.Join(shark.Add(all[:10]...), shark.Add(all[10:]...)); !errors.Is(err, errFull) {
		t.Fatal(err)
	}
	if disk.room = 1 << 20; shark.Add(all[0]) == nil {
		t.Error("the shark went on after a gap")
	}
	if n := readBack(t, must(os.ReadFile(path)), all); n != 10 || shark.Packets() != 10 {
		t.Errorf("%d packets are in the file, and %d were counted", n, shark.Packets())
	}
}
