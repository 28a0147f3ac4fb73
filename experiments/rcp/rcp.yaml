# The network of the paper's RCP* figure. Flow a crosses both links, and flows b
# and c one each. Every flow has a round trip of 10 ms.
#
#    a1  b1        b2  c1        c2  a2
#      \ |           \ |           \ |
#        s1 ========== s2 ========== s3
#            100 Mb/s      100 Mb/s
name: rcp
hosts: [a1, a2, b1, b2, c1, c2]
switches: [s1, s2, s3]
links:
  - {between: [s1, s2], rate: 100Mbps, delay: 1ms}
  - {between: [s2, s3], rate: 100Mbps, delay: 1ms}
  - {between: [a1, s1], delay: 1.5ms}
  - {between: [a2, s3], delay: 1.5ms}
  - {between: [b1, s1], delay: 2ms}
  - {between: [b2, s2], delay: 2ms}
  - {between: [c1, s2], delay: 2ms}
  - {between: [c2, s3], delay: 2ms}
