#!/usr/bin/env bash
# The first start of one of the stack's EC2 nodes. Its arguments are the ids of the node's EBS volumes.
set -euo pipefail
dnf install -y nodejs22 nodejs22-npm
id skep &>/dev/null || useradd --system --home-dir /var/lib/skep --shell /sbin/nologin skep

arguments=(--subcluster "$NODE_ZONE")
for volume in "$@"; do
  device=/dev/disk/by-id/nvme-Amazon_Elastic_Block_Store_${volume/-/}
  folder=/srv/skep/$volume
  # CloudFormation attaches volumes only after the instance has started.
  for _ in {1..900}; do [[ -e $device ]] || sleep 1; done
  [[ -e $device ]] || { echo "The volume $volume was never attached." >&2; exit 1; }
  # Only a disk with no signature at all is formatted: this one may hold the objects of an earlier instance.
  signatures=$(wipefs --no-act "$device")
  [[ -n $signatures ]] || mkfs.xfs "$device"
  mkdir -p "$folder"
  grep -q " $folder " /etc/fstab || echo "$device $folder xfs defaults,noatime,nofail 0 2" >>/etc/fstab
  mountpoint -q "$folder" || mount "$folder"
  # Below the mount point, so that the node cannot fill the root disk when this one is not mounted.
  install -d -o skep -g skep -m 700 "$folder/data"
  arguments+=(--volume "$folder/data")
done

cat >>/etc/skep/node.env <<END
NODE_ADDRESS=$(hostname -I | cut -d' ' -f1)
NODE_ARGUMENTS="${arguments[*]}"
END
bash "$(dirname "$0")/install.sh"
