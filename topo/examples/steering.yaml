# yaml-language-server: $schema=../schema.json
#
# Two paths between two hosts, a firewall rule, and a host that owns a prefix.
#
#                  /-- fast --\
#   h1 --- left --<            >-- right --- h2
#                  \-- slow --/
#
# Try: h1 ping 10.9.3.4
name: steering

x-long-haul: &long-haul {rate: 10Mbps, delay: 20ms} # x- keys are yours, for anchors

hosts:
  h1:
  h2: {prefixes: [10.9.0.0/16]} # h2 answers on all 65,536 addresses

switches:
  left:
    rules: # a port is a number, or the name of the neighbour on it
      - {priority: 20, match: {protocol: tcp, dst_port: 23}, action: drop}
      - {priority: 10, match: {in_port: h1, dscp: ef}, action: {output: fast}}
    routes:
      - {to: 10.9.0.0/16, ports: [slow]}
      # Even VLAN IDs take the fast path, odd ones the slow.
      - {to: h2, ports: [fast, slow], select: vlan}
  right: {multipath: udp_port}
  fast:
  slow:

links:
  - [h1, left]
  - [left, fast]
  - [fast, right]
  - {between: [left, slow], <<: *long-haul}
  - {between: [slow, right], <<: *long-haul}
  - [right, h2]
