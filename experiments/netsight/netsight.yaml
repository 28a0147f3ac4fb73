# A fat-tree of 16 hosts and 20 switches, with nothing wrong in it: the experiment
# plants its faults where the seed says.
#
#          core1   core2   core3   core4
#     agg1 agg2     agg3 agg4     ...  agg7 agg8
#    edge1 edge2   edge3 edge4    ... edge7 edge8
#    h1 h2 h3 h4   h5 h6 h7 h8    ...     h15 h16
#
# The first host is the collector. The others belong by turns to the tenants blue
# and red, and each sends 2 Mb/s to two hosts of its own tenant.
name: netsight
generate: fattree,4
defaults:
  link: {rate: 1Gbps, delay: 250us}
