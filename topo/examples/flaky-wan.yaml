# yaml-language-server: $schema=../schema.json
#
# A client and a server, across a wide-area link that gets worse, fails and heals.
#
#   client --- home ~~~~~ isp --- server
#
# Try: client ping server
name: flaky-wan

hosts: [client, server]
switches: [home, isp]

links:
  - [client, home]
  - [isp, server]
  - between: [isp, home]
    rate: 50Mbps
    reverse: {rate: 5Mbps} # the upload
    delay: 20ms
    jitter: 2ms
    queue: 256kB
    changes: # times count from the start of the network
      - {at: 10s, loss: 2%, loss_burst: 4} # lost four at a time, on average
      - {at: 20s, reorder: 1%, duplicate: 0.5%, corrupt: 0.1%, forward: {rate: 2Mbps}}
      - {at: 30s, state: down}
      - {at: 35s, state: up, loss: 0%, reorder: 0%, duplicate: 0%, corrupt: 0%, forward: {rate: 50Mbps}}
