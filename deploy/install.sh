#!/bin/sh
# Installs this checkout into .venv, at the pinned versions. The Makefile runs it.
set -eu
target=$1 installed=
export PIP_DISABLE_PIP_VERSION_CHECK=1

fail() {
    echo "error: $1" >&2
    exit 1
}

find_python() {
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            return
        fi
    done
    fail "Ictal needs Python 3.11 or later. Name yours with: make PYTHON=/path/to/python"
}

# Debian and Ubuntu leave ensurepip out of Python, so borrow any pip that the machine has.
add_pip() {
    .venv/bin/python -m ensurepip >/dev/null 2>&1 && return
    for wheel in /usr/share/python-wheels/pip-*.whl; do
        [ -f "$wheel" ] && .venv/bin/python "$wheel/pip" install --quiet "$wheel" && return
    done
    for pip in "$python -m pip" pip3 pip; do
        $pip install --quiet --target .venv/bootstrap pip 2>/dev/null &&
            PYTHONPATH=.venv/bootstrap .venv/bin/python -m pip install --quiet -I pip && return
    done
    uv pip install --quiet --python .venv/bin/python pip 2>/dev/null && return
    fail "this Python has no pip. On Debian or Ubuntu, run: sudo apt install python3-venv"
}

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    find_python
    "$python" -m venv --without-pip .venv
    add_pip
fi

echo "Installing Ictal into .venv"
# uv is many times quicker than pip, but does not read pip's configuration.
index=${PIP_INDEX_URL:-$(.venv/bin/python -m pip config get global.index-url 2>/dev/null || true)}
[ -z "$index" ] || export UV_DEFAULT_INDEX="${UV_DEFAULT_INDEX:-$index}"
if [ -x .venv/bin/uv ] || .venv/bin/python -m pip install --quiet --only-binary :all: uv; then
    # Compiled now, since a service account or PYTHONDONTWRITEBYTECODE would redo it at each start.
    .venv/bin/uv pip install --quiet --compile-bytecode --python .venv/bin/python \
        -c constraints.txt -e "$target" && installed=yes
fi
if [ -z "$installed" ]; then
    echo "Trying again with pip"
    .venv/bin/python -m pip install --quiet -c constraints.txt -e "$target"
fi
# uv takes about 40 MB, and from here on only the tests and `make constraints` use it.
if [ "$target" != ".[dev]" ] && [ -x .venv/bin/uv ]; then
    .venv/bin/python -m pip uninstall --quiet --yes uv
fi
# Ictal uses one of the dozens of APIs in Twilio's package. The others' bytecode takes 22 MB.
find .venv -path '*/twilio/rest/*/__pycache__/*' ! -path '*/twilio/rest/api/*' -delete
