#!/usr/bin/env bash
# Times linkwise and its peers in one run, and prints the ratios.
#
#   benches/peers.sh NET SCALE 'ROUTING PEER' 'SIMULATOR PEER'
#
# NET is the network to evaluate at SCALE. Each peer is a command that prints JSON: the first with the "seconds" that
# it takes to route the same network, the second with its "packet_hops_per_second" on a three-hop chain at load 0.8.
# python3 must have the package that `pip install ./python` builds.
set -euo pipefail
[ $# -eq 4 ] || { sed -n '2,8s/^# \{0,1\}//p' "$0" >&2; exit 2; }
network=$(realpath "$1") scale=$2
peer() { sh -c "$1" | grep -o "\"$2\": *[0-9.e+-]*" | awk -F: 'NR == 1 { print $2 + 0 }'; }
routing=$(peer "$3" seconds)
hops=$(peer "$4" packet_hops_per_second)
cd "$(dirname "$0")/.."
cargo build --quiet --release

failures() {
  local count
  count=$(/usr/bin/time -f '%e %M' -o target/peers.time target/release/linkwise whatif "$network" --scale "$scale" \
    --fail links --format csv "${@:2}" | wc -l)
  awk -v name="$1" -v failures=$((count - 2)) '{ print name "_seconds", $1 / failures; print name "_megabytes", $2 / 1000 }' target/peers.time
}

whole_eval() {
  local runs=10
  /usr/bin/time -f %e -o target/peers.time sh -c 'for _ in $(seq "$1"); do target/release/linkwise eval "$2" --scale "$3"; done' \
    sh $runs "$network" "$scale" >/dev/null 2>&1
  awk -v runs=$runs '{ print "whole_eval_seconds", $1 / runs }' target/peers.time
}

echo "peer_routing_seconds $routing"
echo "peer_packet_hops_per_second $hops"
{
  cargo bench --quiet --bench speed
  cargo bench --quiet --bench speed -- "$network" "$scale"
  whole_eval
  python3 benches/metric_change.py "$network" "$scale"
  failures failure
  failures failure_one_thread --threads 1
} | awk -v routing="$routing" -v hops="$hops" '
  /_seconds / { printf "%s (%.1f times as fast as the peer)\n", $0, routing / $2; next }
  /^chain_/ { printf "%s (%.0f times the peer)\n", $0, $2 / hops; next }
  { print }'
