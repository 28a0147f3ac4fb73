"""Runs Mininet on Open vSwitch's userspace datapath, for the benchmark.

It is started in private network, mount and PID namespaces. All that it makes,
the daemons too, ends with them.

  chain SWITCHES MBPS   prints the two hosts' process IDs, and waits
  tree DEPTH FANOUT     prints the seconds that start and stop took
"""
import os
import resource
import subprocess
import sys
import time
from functools import partial

from mininet.link import Link, TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import Topo
from mininet.topolib import TreeTopo

RUN = "/run/openvswitch"


def run(line):
    subprocess.run(line.split(), check=True, stdout=sys.stderr)


def start_daemons():
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    os.environ.update(OVS_RUNDIR=RUN, OVS_DBDIR=RUN, OVS_LOGDIR=RUN, OVS_SYSCONFDIR="/run")
    run("mount -t tmpfs tmpfs /run")
    os.mkdir(RUN)
    run(f"ovsdb-tool create {RUN}/conf.db")
    run(f"ovsdb-server {RUN}/conf.db --remote=punix:{RUN}/db.sock --detach -vconsole:err -vsyslog:off")
    run("ovs-vsctl --no-wait init")
    run("ovs-vswitchd --detach -vconsole:err -vsyslog:off")


def network(topo, link):
    # Mininet's own set-up would raise limits of the whole machine.
    Mininet.inited = True
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    switch = partial(OVSSwitch, datapath="user", failMode="standalone")
    return Mininet(topo=topo, switch=switch, link=link, controller=None)


def chain(switches, mbps):
    topo = Topo()
    row = [topo.addHost("h1")] + [topo.addSwitch(f"s{i + 1}") for i in range(switches)] + [topo.addHost("h2")]
    for a, b in zip(row, row[1:]):
        topo.addLink(a, b)
    net = network(topo, partial(TCLink, bw=mbps) if mbps else Link)
    net.start()
    for host in net.hosts:
        # The userspace datapath neither finishes checksums nor splits super-frames.
        host.cmd("ethtool -K", host.defaultIntf(), "tx off")
    print(*(host.pid for host in net.hosts), flush=True)
    time.sleep(3600)


def tree(depth, fanout):
    began = time.monotonic()
    net = network(TreeTopo(depth, fanout), Link)
    net.start()
    net.stop()
    print(time.monotonic() - began, flush=True)


start_daemons()
{"chain": chain, "tree": tree}[sys.argv[1]](*map(int, sys.argv[2:]))
