# Sourced by the other scripts. Moves to the project's root and makes .venv match pyproject.toml.
# Set `extra` first to install an optional group of packages.
set -eu
cd "$(dirname "$0")/.."

if [ ! -x .venv/bin/python ]; then
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11} ""; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    if [ -z "$python" ]; then
        echo "Python 3.11 or later is needed. Install it, or name it in PYTHON." >&2
        exit 1
    fi
    "$python" -m venv .venv || { rm -rf .venv; exit 1; }
fi

stamp=".venv/installed${extra:+-$extra}"
if ! cmp -s pyproject.toml "$stamp"; then
    echo "Installing into .venv ..."
    .venv/bin/python -m pip install --quiet --editable ".${extra:+[$extra]}"
    cp pyproject.toml "$stamp"
fi
PATH="$PWD/.venv/bin:$PATH"
