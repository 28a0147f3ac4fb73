# yaml-language-server: $schema=../schema.json
#
# Two subnets, with IPv4 and IPv6, joined by a host that routes. An end of a link
# that has addresses is an ordinary Linux interface.
#
#   alice --- lan --- router --- bob
#     192.168.1.0/24       192.168.2.0/24
#
# Try: alice ping bob
name: linux-router

hosts:
  alice:
    routes:
      - {to: default, via: 192.168.1.1}
      - {to: default, via: "fd00:1::1"}
  bob:
    routes:
      - {to: default, via: 192.168.2.1}
      - {to: default, via: "fd00:2::1"}
  router:
    sysctls:
      net.ipv4.ip_forward: 1
      net.ipv6.conf.all.forwarding: 1
    # A routing daemon or a firewall would start here:
    # commands:
    #   - bird -c router.conf -s router.ctl

switches: [lan]

links:
  - ["alice 192.168.1.10/24 fd00:1::10/64", lan]
  - ["router:eth0 192.168.1.1/24 fd00:1::1/64", lan]
  - between: ["router:eth1 192.168.2.1/24 fd00:2::1/64", "bob 192.168.2.10/24 fd00:2::10/64"]
    delay: 5ms
