-- Every host and switch of the network, whether or not a packet met it.
CREATE TABLE nodes (
  name TEXT PRIMARY KEY,
  kind TEXT NOT NULL             -- 'host' or 'switch'
) STRICT;

-- A way through the network, shared by the packets that took it.
-- Two rows may be equal, so group by path and not by id.
CREATE TABLE paths (
  id          INTEGER PRIMARY KEY,
  path        TEXT NOT NULL,     -- as in 'h1 s1 s2 h2' or 'h1 s1 <drop:rule>'
  sender      TEXT NOT NULL,     -- the host by whose port the packet came in
  addressee   TEXT,              -- the node that owns its destination address
  receiver    TEXT,              -- the host that got it; NULL if it was dropped
  switches    INTEGER NOT NULL,  -- how many it met, with those that hops lacks
  drop_reason TEXT,              -- as in 'queue-full'; NULL unless it was dropped
  drop_code   INTEGER,           -- the reason's code
  drop_switch TEXT,
  drop_port   INTEGER,           -- the port that it was to leave by, or 0,
  drop_to     TEXT,              -- and the node and port at that link's far end
  drop_to_port INTEGER
) STRICT;

-- The recorded switches of each path.
CREATE TABLE hops (
  path_id  INTEGER NOT NULL REFERENCES paths,
  hop      INTEGER NOT NULL,     -- from 0
  switch   TEXT NOT NULL,
  entry    INTEGER NOT NULL,     -- the rule or route that decided; 0 for none
  in_port  INTEGER NOT NULL,
  out_port INTEGER NOT NULL,     -- 0 for none, or if the next hop is unrecorded
  PRIMARY KEY (path_id, hop)
) STRICT, WITHOUT ROWID;

-- One row for each history, in the order of collection.
CREATE TABLE packets (
  id       INTEGER PRIMARY KEY,
  time_ns  INTEGER NOT NULL,     -- of arrival or drop, since the network started
  path_id  INTEGER NOT NULL REFERENCES paths,
  protocol INTEGER NOT NULL,     -- 6 for TCP, 17 for UDP
  src      TEXT NOT NULL,
  sport    INTEGER NOT NULL,
  dst      TEXT NOT NULL,
  dport    INTEGER NOT NULL,
  length   INTEGER NOT NULL,     -- of the Ethernet frame, without the TPP
  head     BLOB NOT NULL         -- the frame's first bytes
) STRICT;

-- A row for each time that a packet found a link to have lost more than was known.
CREATE TABLE losses (
  packet_id   INTEGER NOT NULL REFERENCES packets,
  from_switch TEXT NOT NULL,
  out_port    INTEGER NOT NULL,
  to_switch   TEXT NOT NULL,
  in_port     INTEGER NOT NULL,
  lost        INTEGER NOT NULL   -- by this link since the network started
) STRICT;
CREATE INDEX losses_by_packet ON losses (packet_id);

-- Each packet beside its path.
CREATE VIEW histories AS
SELECT packets.id, time_ns, protocol, src, sport, dst, dport, length, path_id, path,
       sender, addressee, receiver, switches, drop_reason, drop_switch
FROM packets JOIN paths ON paths.id = path_id;
