package ndb

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"net/netip"

	"github.com/tppnet/tppnet/apps/netsight"
)

// A Search picks histories. The zero value picks all.
type Search struct {
	// Path is a pattern that the path must match.
	Path *netsight.Pattern
	// Where is a condition in SQL on the columns of the view "histories", such as
	// "dport = ? AND receiver IS NULL", and Args are the values of its parameters.
	Where string
	Args  []any
}

// mostSwitches is the highest count of hops that a TPP can hold.
const mostSwitches = 255

var errStopped = errors.New("the caller has had enough")

// Histories yields the histories that a search picks, in order of time, or else
// one error. A name in the pattern that no node has is an error. Histories with
// equal paths share their Hops and Drop.
func (d *DB) Histories(ctx context.Context, s Search) iter.Seq2[netsight.History, error] {
	return func(yield func(netsight.History, error) bool) {
		err := d.search(ctx, s, func(h netsight.History) bool { return yield(h, nil) })
		if err != nil && err != errStopped {
			yield(netsight.History{}, inFile(d.path, err))
		}
	}
}

// Replay gives a sink the histories that a search picks, in order of time, so that
// any tool that works live works on a file too.
func (d *DB) Replay(ctx context.Context, s Search, sink netsight.Sink) error {
	const batchSize = 512
	var batch []netsight.History
	for h, err := range d.Histories(ctx, s) {
		if err != nil {
			return err
		}
		if batch = append(batch, h); len(batch) == batchSize {
			if err := sink.Add(batch...); err != nil {
				return err
			}
			batch = nil
		}
	}
	return sink.Add(batch...)
}

func (d *DB) search(ctx context.Context, s Search, yield func(netsight.History) bool) error {
	if s.Path != nil {
		if err := s.Path.Check(d.nodes); err != nil {
			return err
		}
	}
	// One transaction sees one state of a file that is being written.
	tx, err := d.db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	defer tx.Rollback()
	paths, err := readPaths(ctx, tx)
	if err != nil {
		return err
	}
	ids := []byte("[0") // as JSON, since SQL's parameters are too few
	for id, h := range paths {
		if s.Path.Match(*h) {
			ids = fmt.Appendf(ids, ",%d", id)
		}
	}
	losses, err := readLosses(ctx, tx)
	if err != nil {
		return err
	}
	query := fmt.Sprintf(`
		SELECT id, path_id, time_ns, protocol, src, sport, dst, dport, length, head FROM packets
		WHERE id IN (SELECT id FROM histories WHERE (%s
		) AND path_id IN (SELECT value FROM json_each('%s]'))) ORDER BY time_ns, id`, cmp.Or(s.Where, "true"), ids)
	return eachRow(ctx, tx, query, s.Args, func(rows *sql.Rows) error {
		var p netsight.History
		var id, pathID int64
		var src, dst string
		var sport, dport uint16
		if err := rows.Scan(&id, &pathID, &p.Time, &p.Flow.Protocol, &src, &sport, &dst, &dport, &p.Length, &p.Head); err != nil {
			return err
		}
		if paths[pathID] == nil {
			return fmt.Errorf("the file is damaged: packet %d has no path", id)
		}
		h := *paths[pathID]
		h.Time, h.Length, h.Head, h.Losses = p.Time, p.Length, p.Head, losses[id]
		h.Flow.Protocol, h.Flow.Src, h.Flow.Dst = p.Flow.Protocol, endpoint(src, sport), endpoint(dst, dport)
		if !yield(h) {
			return errStopped
		}
		return nil
	})
}

func endpoint(text string, port uint16) netip.AddrPort {
	addr, _ := netip.ParseAddr(text) // an invalid address is read as it was written
	return netip.AddrPortFrom(addr, port)
}

// readPaths returns each path as a history that lacks its packet.
func readPaths(ctx context.Context, tx *sql.Tx) (map[int64]*netsight.History, error) {
	paths := map[int64]*netsight.History{}
	err := eachRow(ctx, tx, `
		SELECT id, sender, ifnull(addressee, ''), ifnull(receiver, ''), switches, drop_code NOT NULL, ifnull(drop_code, 0),
		       ifnull(drop_switch, ''), ifnull(drop_port, 0), ifnull(drop_to, ''), ifnull(drop_to_port, 0) FROM paths`, nil,
		func(rows *sql.Rows) error {
			var id int64
			var dropped bool
			h, d := new(netsight.History), new(netsight.Drop)
			if err := rows.Scan(&id, &h.Sender, &h.Addressee, &h.Receiver, &h.Unrecorded, &dropped, &d.Reason, &d.Link.From, &d.Link.Out, &d.Link.To, &d.Link.In); err != nil {
				return err
			}
			if h.Unrecorded < 0 || h.Unrecorded > mostSwitches {
				return fmt.Errorf("the file is damaged: path %d has %d switches", id, h.Unrecorded)
			}
			if paths[id] = h; dropped {
				h.Drop = d
			}
			return nil
		})
	if err != nil {
		return nil, err
	}
	return paths, eachRow(ctx, tx, "SELECT path_id, switch, entry, in_port, out_port FROM hops ORDER BY path_id, hop", nil, func(rows *sql.Rows) error {
		var id int64
		var hop netsight.Hop
		if err := rows.Scan(&id, &hop.Switch, &hop.Entry, &hop.In, &hop.Out); err != nil {
			return err
		}
		if h := paths[id]; h != nil {
			h.Hops, h.Unrecorded = append(h.Hops, hop), max(h.Unrecorded-1, 0)
		}
		return nil
	})
}

func readLosses(ctx context.Context, tx *sql.Tx) (map[int64][]netsight.Loss, error) {
	losses := map[int64][]netsight.Loss{}
	return losses, eachRow(ctx, tx, "SELECT packet_id, from_switch, out_port, to_switch, in_port, lost FROM losses ORDER BY rowid", nil, func(rows *sql.Rows) error {
		var id int64
		var l netsight.Loss
		err := rows.Scan(&id, &l.Link.From, &l.Link.Out, &l.Link.To, &l.Link.In, &l.Packets)
		losses[id] = append(losses[id], l)
		return err
	})
}
