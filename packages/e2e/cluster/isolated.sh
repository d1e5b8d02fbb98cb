#!/bin/sh
# Runs a command with loopback as its only network. Whatever it is told, Restate's server opens
# a UDP socket on all addresses, and asks GitHub for its latest release.
if ! unshare --net --map-root-user ip link set lo up; then
  echo "The cluster runs only in a network namespace of its own. That needs Linux, unshare and ip (iproute2)." >&2
  exit 1
fi
exec unshare --net --map-root-user sh -c 'ip link set lo up && exec "$@"' sh "$@"
