#!/bin/sh
# A first delivery from simulated measurements: docker compose exec ingest sh /config/demo.sh
set -eu
cd "$MFACTOR_HOME"
if [ -n "$(ls archive)" ] || [ -e keydata ] || grep -Eqis '^[^#]*(destinations|\.csv)' "$MFACTOR_CONFIG"; then
  echo "Simulated data must not mix with others, or be sent. This needs no measurements, tables or destinations." >&2
  exit 2
fi
case=$(mktemp -d -p state/scratch)
trap 'rm -rf "$case"' EXIT
echo "While this file is here, the services run on the data clock." >REPLAY
# Up to the Tuesday on which Monday's delivery is due.
mfactor simulate --out "$case" --end 2012-03-20 >/dev/null
mkdir "$case/keydata"
mv "$case"/*.csv "$case/keydata"
mv "$case/keydata" .
mv "$case"/measurements/* inbox/
echo "Six simulated weeks are in the inbox, and their invented key data are in force. Waiting for the services ..."
for _ in $(seq 600); do
  if found=$(find deliveries held -maxdepth 1 -name '20120319_*' | grep -m 1 .); then
    echo "The delivery is in $PWD/$found, and at http://127.0.0.1:8000/deliveries/${found#*/}"
    echo "Before you give it real data, clear it with: docker compose down --volumes"
    exit
  fi
  sleep 1
done
echo "No delivery after ten minutes; see http://127.0.0.1:8000/ and: docker compose logs" >&2
exit 1
