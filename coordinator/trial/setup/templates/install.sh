#!/bin/sh
# Installs or upgrades the Roadwatt @role '@id' on 64-bit Raspberry Pi OS, or any Debian with systemd.
#
#     sudo ./install.sh             installs the wheel in this bundle
#     sudo ./install.sh git+URL     installs from a git repository instead
#
# The journal is kept. If the new release does not come up, the one before it is put back.
set -eu
umask 022

id='@id'
role='@role'
extra='@extra'
root=${ROADWATT_ROOT:-} # a scratch folder in place of /, for tests
settle_s=20

bundle=$(cd "$(dirname "$0")" && pwd)
home=$root/opt/roadwatt/$id
state=$root/var/lib/roadwatt/$id
service=roadwatt-$id.service

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

check_board() {
    [ "$(id -u)" -eq 0 ] || fail "run it as root: sudo ./install.sh"
    [ "$(getconf LONG_BIT)" -eq 64 ] || fail "this system is 32-bit; flash the 64-bit Raspberry Pi OS"
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "it needs Python 3.11 or newer"
    [ -f "$bundle/device.key" ] || fail "this bundle has no keys; enrol '$id' again"
}

# Never by its bare name: Roadwatt is not on PyPI, and whatever has that name there is not ours.
choose_software() {
    case $1 in
    git+*://*)
        requirement="roadwatt[$extra] @@ $1"
        venv=$home/venv-git-${release##*-}
        ;;
    '')
        set -- "$bundle"/roadwatt-*.whl
        if [ $# -ne 1 ] || [ ! -f "$1" ]; then fail "the bundle must hold exactly one roadwatt wheel"; fi
        requirement="${1}[$extra]"
        venv=$home/venv-$({ cat "$1" && python3 --version; } | sha256sum | cut -c1-12)
        ;;
    *) fail "'$1' is not a git URL, such as git+https://HOST/roadwatt.git" ;;
    esac
}

# The running agent's files are not touched, so a failure here costs nothing.
install_software() {
    [ ! -f "$venv/complete" ] || return 0
    rm -rf "$venv"
    python3 -m venv "$venv" || fail "it needs venv: apt install python3-venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$requirement" ||
        fail "pip failed, and nothing was changed; check the network and the clock"
    sync
    touch "$venv/complete"
}

# Root owns all of it but the journal, the keys, and the config with its passwords.
stage_release() {
    getent passwd roadwatt >/dev/null ||
        useradd --system --user-group --groups dialout --home-dir /nonexistent --shell /usr/sbin/nologin roadwatt
    mkdir -p "$state"
    chmod 700 "$state"
    chown -R roadwatt:roadwatt "$state"
    for file in "$bundle"/*; do
        case ${file##*/} in
        state | *.whl | install.sh) ;;
        *) cp -RL "$file" "$release/" ;;
        esac
    done
    chown -R root:roadwatt "$release"
    chmod -R u=rwX,g=rX,o= "$release"
    chown roadwatt "$release"/*.key "$release/config.toml"
    chmod 600 "$release"/*.key "$release/config.toml"
    ln -s "$state" "$release/state"
    ln -s "$venv" "$release/venv"
}

put() {
    if [ -f "$1" ]; then install -D -m 644 "$1" "$root$2"; else rm -f "$root$2"; fi
}

# Its status says whether the agent came up and stayed up.
activate() {
    put "$1/$service" "/etc/systemd/system/$service"
    put "$1/roadwatt-can@@$id.service" "/etc/systemd/system/roadwatt-can@@$id.service"
    put "$1/udev.rules" "/etc/udev/rules.d/70-roadwatt-$id.rules"
    if grep -q '^\[power\]' "$1/config.toml"; then polkit=$1/poweroff.polkit; else polkit=; fi
    put "$polkit" "/etc/polkit-1/rules.d/70-roadwatt-$id.rules"
    sync
    ln -sfn "$1" "$home/next" && mv -T "$home/next" "$home/current" && sync || return 1
    udevadm control --reload && udevadm trigger --subsystem-match=tty
    systemctl daemon-reload && systemctl enable --quiet "$service" && systemctl restart "$service" || return 1
    pid=$(systemctl show --property=MainPID --value "$service")
    sleep "$settle_s"
    systemctl is-active --quiet "$service" &&
        [ "$(systemctl show --property=MainPID --value "$service")" = "$pid" ]
}

# Only the release in use and the last one that came up are kept.
# shellcheck disable=SC2317,SC2329 # a trap calls it
tidy() {
    current=$(readlink "$home/current" || true)
    good=$(readlink "$home/good" || true)
    for folder in "$home"/release-* "$home"/venv-*; do
        case $folder in
        "$current" | "$good" | "$(readlink "$current/venv")" | "$(readlink "$good/venv")") ;;
        *) rm -rf "$folder" ;;
        esac
    done
}

check_board
mkdir -p "$home"
exec 9>"$home/lock"
flock --nonblock 9 || fail "another install.sh is running"
# An SSH session that drops must not leave a release half tried.
trap '' HUP PIPE
trap tidy EXIT
release=$(mktemp -d "$home/release-XXXXXXXX")
choose_software "${1:-}"
install_software
stage_release

if activate "$release"; then
    ln -sfn "$release" "$home/good"
    echo "$role '$id' is running. To check its wiring:"
    echo "  sudo systemctl stop $service"
    echo "  sudo -u roadwatt $home/current/venv/bin/roadwatt $role doctor --config $home/current/config.toml"
    echo "  sudo systemctl start $service"
    exit 0
fi
journalctl --unit "$service" --lines 20 --no-pager >&2 || true
good=$(readlink "$home/good") || fail "it did not come up; mend config.toml in this bundle, and run this again"
activate "$good" || fail "neither the new release nor the one before it came up"
fail "the new release did not come up, so the one before it is running again"
