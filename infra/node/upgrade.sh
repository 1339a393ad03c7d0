#!/usr/bin/env bash
# Moves one of the stack's EC2 nodes to the release that was deployed last.
set -euo pipefail
set -a
# shellcheck source=/dev/null
. /etc/skep/node.env
set +a
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
aws s3 cp "$(aws ssm get-parameter --name "$RELEASE_PARAMETER" --query Parameter.Value --output text)" release.zip
unzip -q release.zip
bash infra/node/install.sh
