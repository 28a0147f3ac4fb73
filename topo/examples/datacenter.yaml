# yaml-language-server: $schema=../schema.json
#
# A fat-tree of 16 hosts and 20 switches, with shallow queues that mark ECN.
#
# Try: trace h1 h16
name: datacenter

generate: fattree,4

defaults:
  link: {rate: 100Mbps, delay: 50us, queue: 150kB, ecn: 30kB}
  host:
    sysctls:
      net.ipv4.tcp_ecn: 1 # ask for ECN on every connection
