#!/bin/sh
# Installs or upgrades the Roadwatt @role '@id' on 64-bit Raspberry Pi OS, or any Debian with systemd.
#
#     sudo ./install.sh             installs the wheel in this bundle
#     sudo ./install.sh git+URL     installs from a git repository instead
#
# The journal is kept. If the new release does not come up, the one before it is put back.
#
# For a pushed release, the unit roadwatt-update@@@id runs this script in steps. That unit is still the
# release before's, so a step must keep its name and meaning.
#
#     --prepare    builds the release beside the running one, as `ready`
#     --try        starts that one; `trying` names it until one of the next two steps
#     --keep       makes it `good`, the one to go back to
#     --recover    goes back to `good`, after a failure or a power cut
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
updater=roadwatt-update@@$id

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
# With the libraries of an earlier venv in $1, pip fetches only those that are missing or too old.
install_software() {
    [ ! -f "$venv/complete" ] || return 0
    rm -rf "$venv"
    if [ -n "$1" ]; then
        python3 -m venv --without-pip "$venv"
        cp -al "$1/lib/." "$venv/lib/"
        run_pip uninstall --yes roadwatt
    else
        python3 -m venv "$venv" || fail "it needs venv: apt install python3-venv"
    fi
    run_pip install "$requirement"
    sync
    touch "$venv/complete"
}

run_pip() {
    "$venv/bin/python" -m pip --quiet --disable-pip-version-check "$@@" ||
        fail "pip failed, and nothing was changed; check the network and the clock"
}

make_state() {
    getent passwd roadwatt >/dev/null ||
        useradd --system --user-group --groups dialout --home-dir /nonexistent --shell /usr/sbin/nologin roadwatt
    mkdir -p "$state"
    chmod 700 "$state"
    chown -R roadwatt:roadwatt "$state"
}

# Root owns all of it but the journal, the keys, and the config with its passwords.
stage_release() {
    release=$(mktemp -d "$home/release-XXXXXXXX")
    choose_software "$1"
    install_software "$2"
    for file in "$bundle"/*; do
        case ${file##*/} in
        state | *.whl) ;;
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

# After a power cut, a link or a file is the old one or the new one.
link() {
    sync && ln -sfn "$1" "$home/next" && mv -T "$home/next" "$home/$2" && sync
}

put() {
    if [ -f "$1" ]; then
        install -D -m 644 "$1" "$root$2.part" && sync "$root$2.part" && mv "$root$2.part" "$root$2"
    else
        rm -f "$root$2"
    fi
}

put_unit() {
    put "$1/$2" "/etc/systemd/system/$2"
}

# Its status says whether the agent came up and stayed up.
activate() {
    put_unit "$1" "$service" &&
        put_unit "$1" "roadwatt-can@@$id.service" &&
        put "$1/udev.rules" "/etc/udev/rules.d/70-roadwatt-$id.rules" &&
        put "$1/poweroff.polkit" "/etc/polkit-1/rules.d/70-roadwatt-$id.rules" &&
        link "$1" current || return 1
    if [ -f "$1/udev.rules" ]; then udevadm control --reload && udevadm trigger --subsystem-match=tty; fi
    systemctl daemon-reload && systemctl enable --quiet "$service" && systemctl restart "$service" || return 1
    pid=$(systemctl show --property=MainPID --value "$service")
    sleep "$settle_s"
    systemctl is-active --quiet "$service" &&
        [ "$(systemctl show --property=MainPID --value "$service")" = "$pid" ]
}

try() {
    link "$1" trying && rm -f "$home/ready" && activate "$1"
}

# The installer's own units change only once their release has proved good.
keep() {
    tried=$(readlink "$home/trying")
    link "$tried" good
    if [ -f "$tried/$updater.service" ]; then
        put_unit "$tried" "$updater.service"
        put_unit "$tried" "$updater.path"
        systemctl daemon-reload
        systemctl enable --quiet "$updater.service" "$updater.path"
        systemctl start "$updater.path"
    fi
    sync
    rm "$home/trying"
}

# It is tried again at the next boot unless its files are in place, whether or not the agent comes up.
go_back() {
    good=$(readlink "$home/good")
    is_up=true
    activate "$good" || is_up=false
    [ "$(readlink "$home/current")" != "$good" ] || rm -f "$home/trying"
    $is_up || fail "neither the new release nor the one before it came up"
}

# Only the releases that a link names are kept.
# shellcheck disable=SC2317,SC2329 # a trap calls it
tidy() {
    for folder in "$home"/release-* "$home"/venv-*; do
        for name in current good ready trying; do
            case $folder in
            "$(readlink "$home/$name")" | "$(readlink "$home/$name/venv")") continue 2 ;;
            esac
        done
        rm -rf "$folder"
    done
}

# The caller holds the lock.
step() {
    trap tidy EXIT
    case $1 in
    --prepare)
        stage_release '' "$home/good/venv"
        # Or this push would be the device's last.
        "$venv/bin/python" -I -c 'import roadwatt.updates.installer' || fail "its own installer does not load"
        link "$release" ready
        ;;
    --try)
        try "$(readlink "$home/ready")" ||
            fail "the new release did not come up: $(journalctl "_SYSTEMD_UNIT=$service" --lines 1 --output cat)"
        ;;
    --keep) keep ;;
    --recover)
        if [ "$(readlink "$home/trying")" = "$(readlink "$home/good")" ]; then keep; else go_back; fi
        ;;
    esac
}

check_board
case ${1:-} in
--prepare | --try | --keep | --recover)
    step "$1"
    exit 0
    ;;
esac
if grep -qsxF "id='$id'" "$root"/opt/roadwatt/remove-*.sh; then
    fail "'$id' is being removed from this machine; if that does not end, run remove.sh --yes"
fi
unit=$root/etc/systemd/system/$service
if [ -s "$unit" ] && ! grep -qF "/opt/roadwatt/$id/current/" "$unit"; then
    fail "$service on this machine is not this device's; enrol the device with another id"
fi
mkdir -p "$home"
exec 9>"$home/lock"
flock --nonblock 9 || fail "another installation is going on"
# An SSH session that drops must not leave a release half tried.
trap '' HUP PIPE
trap tidy EXIT
make_state
stage_release "${1:-}" ''

if try "$release"; then
    keep
    echo "$role '$id' is running. To check its wiring:"
    echo "  sudo systemctl stop $service"
    echo "  sudo -u roadwatt $home/current/venv/bin/roadwatt $role doctor --config $home/current/config.toml"
    echo "  sudo systemctl start $service"
    exit 0
fi
journalctl --unit "$service" --lines 20 --no-pager >&2 || true
[ -L "$home/good" ] || fail "it did not come up; mend config.toml in this bundle, and run this again"
go_back
fail "the new release did not come up, so the one before it is running again"
