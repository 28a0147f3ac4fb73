# A fat-tree with 4 pods: 16 hosts, 20 switches, and 16 core links, each of which
# has a sketch for either direction. The paper's is fattree,64. Counting does
# not depend on the links' rates or delays, so they have none.
#
# Traffic runs between the addresses of the hosts' prefixes. Where no host states
# one, as in
#
#   hosts: {h1: {prefixes: 172.16.0.0/16}, h2: {prefixes: 172.17.0.0/16}}
#
# the experiment gives each host a part of 100.64.0.0/10.
name: sketch
generate: fattree,4
