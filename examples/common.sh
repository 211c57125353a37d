# What the examples share. Each organisation is a folder, and `cp` stands for sending a file to another one.
set -euo pipefail
examples=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
party0=${PARTY0_ADDRESS:-127.0.0.1:7010}
dealer=${DEALER_ADDRESS:-127.0.0.1:7012}

cd "$(mktemp -d -t arbor-example.XXXXXX)"
echo "The organisations' folders are in $PWD." >&2
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT

# `at FOLDER COMMAND...` runs a command as the organisation that has that folder.
at() { env --chdir "$@"; }

# `start` does the same without waiting, since the roles of a run work at the same time. `finish` waits for them.
started=()
start() {
    env --chdir "$@" &
    started+=($!)
}
finish() {
    for role in "${started[@]}"; do wait "$role"; done
    started=()
}
