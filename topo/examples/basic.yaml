# yaml-language-server: $schema=../schema.json
#
# Two hosts, with a slow link between their switches.
#
#   h1 --- s1 ===== s2 --- h2
#
# Try: h1 ping h2
name: basic

defaults:
  link: {rate: 100Mbps, delay: 1ms, queue: 100} # for each link that does not say otherwise

hosts:
  h1:                             # 10.0.0.1
  h2: {ip: 10.0.0.20, tpp: write} # its programs may send TPPs that write

switches:
  s1:
  s2: {id: 7, tpp_writes: false}

links:
  - [h1, s1]
  # Settings hold in each direction; reverse is from s2 to s1.
  - {between: [s1, s2], rate: 10Mbps, delay: 10ms, reverse: {delay: 30ms}}
  - ["s2:5", h2] # port 5 of s2
