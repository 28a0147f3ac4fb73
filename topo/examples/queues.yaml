# yaml-language-server: $schema=../schema.json
#
# A bottleneck whose three queues share it 1:3:6 when all are busy.
#
#   h1 --- s1 ===== s2 --- h3
#   h2 ---/
#
# Try: iperf h1 h3
name: queues

hosts: [h1, h2, h3]

switches:
  s1:
    rules:
      - {match: {src: h2}, action: {queue: 1}} # whatever its DSCP
  s2:

links:
  - [h1, s1]
  - [h2, s1]
  - [s2, h3]
  - between: [s1, s2]
    rate: 10Mbps
    queue: 100     # each queue's limit, unless it has its own
    scheduler: drr # with priority, the highest queue always goes first
    queues:
      - {weight: 1}                        # queue 0 takes what no other claims
      - {weight: 3, dscp: [af11], ecn: 20} # marks from 20 packets
      - {weight: 6, dscp: [ef], limit: 10} # short, for voice
