# The network of the paper's micro-burst figure. The paper gives the shape and the
# rate; the delay and the queues' limit are ours.
#
#    h1 --\                    /-- h4
#    h2 --- s1 ============ s2 --- h5      every link 100 Mb/s
#    h3 --/                    \-- h6
name: microburst
defaults:
  link: {rate: 100Mbps, delay: 50us, queue: 1000}
  # Every kernel has Reno. A machine whose default paces, as BBR does, would
  # otherwise give other bursts.
  host: {sysctls: {net.ipv4.tcp_congestion_control: reno}}
hosts: [h1, h2, h3, h4, h5, h6]
switches: [s1, s2]
links:
  - [s1, s2]
  - [h1, s1]
  - [h2, s1]
  - [h3, s1]
  - [h4, s2]
  - [h5, s2]
  - [h6, s2]
