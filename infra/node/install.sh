#!/usr/bin/env bash
# Installs the built Skep that this script is part of as the skep-node service, and starts or restarts it.
# Run it as root, with Node.js on the path and /etc/skep/node.env written.
set -euo pipefail
source=$(cd "$(dirname "$0")/../.." && pwd)
[[ -f /etc/skep/node.env ]] || { echo "Write /etc/skep/node.env first: see node.env.example." >&2; exit 1; }
[[ -f $source/dist/skep.js ]] || { echo "There is no dist/skep.js. Run npm run build first." >&2; exit 1; }
id skep &>/dev/null || useradd --system --home-dir /var/lib/skep --shell /sbin/nologin skep

# Each release has a folder of its own, because a running node loads parts of its code late.
release=/opt/skep/releases/$(date -u +%Y%m%dT%H%M%SZ)
mkdir -p "$release/infra"
cp -r "$source"/{dist,package.json,package-lock.json} "$release"
cp -r "$source/infra/node" "$release/infra"
(cd "$release" && npm ci --omit=dev --ignore-scripts)

install -m 644 "$release/infra/node/skep-node.service" /etc/systemd/system/
ln -sfn "$release" /opt/skep/current
systemctl daemon-reload
systemctl enable skep-node
systemctl restart skep-node

for _ in {1..120}; do
  sleep 1
  if (: </dev/tcp/127.0.0.1/8080) 2>/dev/null; then exit 0; fi
done
echo "The node has not opened its ports. See: journalctl -u skep-node" >&2
exit 1
