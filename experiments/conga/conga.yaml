# The network of the paper's CONGA* figure. L0 has one way to L2, and L1 has two.
# The paper's text gives no rates: these, and the demands, are ours.
#
#    50 Mb/s   h0 --- L0 === S0
#                          //  \\
#   120 Mb/s   h1 --- L1 =<      >= L2 --- h2       === 100 Mb/s
#                          \\  //                   --- 1 Gb/s
#                            S1
name: conga
defaults:
  switch: {multipath: vlan} # a packet without a path tag goes by its flow's hash
  link: {rate: 100Mbps, delay: 50us, queue: 250}
hosts: [h0, h1, h2]
switches: [L0, L1, L2, S0, S1]
links:
  - [L0, S0]
  - [L1, S0]
  - [L1, S1]
  - [S0, L2]
  - [S1, L2]
  - {between: [h0, L0], rate: 1Gbps, queue: 1000}
  - {between: [h1, L1], rate: 1Gbps, queue: 1000}
  - {between: [h2, L2], rate: 1Gbps, queue: 1000}
