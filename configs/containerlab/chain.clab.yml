# h1 - r1 - r2 - h2, with OSPF. See docs/network.md.
#
# A router is two containers in one network namespace: FRR finds the routes, and
# prorata forwards by them.

name: prorata

topology:
  groups:
    hosts:
      kind: linux
      image: wbitt/network-multitool:3.22.2
    routing:
      kind: linux
      image: quay.io/frrouting/frr:10.2.1
    forwarding:
      kind: linux
      image: prorata
      image-pull-policy: never
      cmd: run -c /prorata.yaml
      # It stops if its interfaces are not there yet.
      startup-delay: 5
      restart-policy: always

  nodes:
    h1:
      group: hosts
      exec:
        - ip address add 198.18.1.2/24 dev eth1
        - ip route add 198.18.0.0/16 via 198.18.1.1
    h2:
      group: hosts
      exec:
        - ip address add 198.18.3.2/24 dev eth1
        - ip route add 198.18.0.0/16 via 198.18.3.1

    r1:
      group: routing
      binds: ["r1.conf:/etc/frr/frr.conf", "daemons:/etc/frr/daemons"]
    r1-prorata:
      group: forwarding
      network-mode: container:r1
      binds: ["r1.yaml:/prorata.yaml:ro"]

    r2:
      group: routing
      binds: ["r2.conf:/etc/frr/frr.conf", "daemons:/etc/frr/daemons"]
    r2-prorata:
      group: forwarding
      network-mode: container:r2
      binds: ["r2.yaml:/prorata.yaml:ro"]

    prometheus:
      kind: linux
      image: prom/prometheus:v3.5.0
      binds: ["prometheus.yml:/etc/prometheus/prometheus.yml:ro"]
      ports: ["127.0.0.1:9090:9090"]

  links:
    - {endpoints: ["h1:eth1", "r1:eth1"], mtu: 1500}
    - {endpoints: ["r1:eth2", "r2:eth2"], mtu: 1512} # with room for the shim
    - {endpoints: ["r2:eth1", "h2:eth1"], mtu: 1500}
