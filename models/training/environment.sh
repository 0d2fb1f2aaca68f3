# Sourced by scripts/train and scripts/check-training, with $root set. Sets $python.

requirements="$root/models/training/requirements.txt"
# Outside the checkout, so that every clone shares one copy of PyTorch.
venv="${XDG_CACHE_HOME:-$HOME/.cache}/deckwatch/training-$(cksum <"$requirements" | cut -d' ' -f1)"
python="$venv/bin/python"

if [[ ! -e "$venv/complete" || ! -x "$python" ]]; then
  if ! python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    echo "Training needs Python 3.11 or later with venv. On Debian: apt-get install python3-venv" >&2
    exit 2
  fi
  echo "Installing PyTorch into $venv. This happens once." >&2
  python3 -m venv --clear "$venv"
  "$python" -m pip install --quiet --no-compile --no-cache-dir --requirement "$requirements" >&2
  touch "$venv/complete"
fi

[[ -e "$root/dist/models/build/for-training.js" ]] || "$root/scripts/setup" >&2

export PYTHONPATH="$root/models" ORT_DISABLE_TELEMETRY=1
