# shellcheck shell=bash
# Sourced by the other scripts: makes .venv and installs the checkout into it, unless that is up to date.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${MPIMINE_VENV:-$root/.venv}

# install EXTRAS, as in: install mpich,test
install() {
    local stamp=$venv/installed-$1 state
    state=$(cat "$root"/setup.* "$root"/mpimine/kernels/*.{pyx,pxi,c,h} | cksum)
    if [[ ! -f $stamp || $(<"$stamp") != "$state" ]] || ! compgen -G "$root/mpimine/kernels/*.so" >/dev/null; then
        echo "Installing mpimine[$1] into $venv. This takes a minute or two, once." >&2
        [[ -x $venv/bin/pip ]] || "${PYTHON:-python3}" -m venv "$venv"
        "$venv/bin/pip" install --quiet --editable "${root}[$1]" >&2
        "$venv/bin/python" -m compileall -q "$root/mpimine"
        echo "$state" >"$stamp"
    fi
    PATH=$venv/bin:$PATH
}
