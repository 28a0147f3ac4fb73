# The paper's setting: two hosts on one virtual Ethernet link. It has no rate, so
# only the processor limits it. The first host sends, and the last receives.
#
# To add the cost of executing the TPPs, put a switch between them:
#
#   switches: [s1]
#   links: [[sender, s1], [s1, receiver]]
name: endhost
hosts: [sender, receiver]
links:
  - [sender, receiver]
defaults:
  host:
    sysctls:
      # Flows rest between their trials, and must not start slowly each time.
      net.ipv4.tcp_slow_start_after_idle: 0
      # Every kernel has Reno, and it does not pace.
      net.ipv4.tcp_congestion_control: reno
