#!/bin/sh
# Removes the Roadwatt obu '@id' from this machine for good: its units, software, config, keys and journal.
# If nothing else of Roadwatt is installed here, it deletes the system's log too.
#
#     sudo sh remove.sh --yes
#
# The installer runs it for an erased car. The work is done by a unit that does not name the car, and that
# starts again at each boot until it is through.
set -eu
umask 022

id='@id'
root=${ROADWATT_ROOT:-} # a scratch folder in place of /, for tests

home=$root/opt/roadwatt/$id
state=$root/var/lib/roadwatt/$id
units=$root/etc/systemd/system
service=roadwatt-$id.service
description='Description=Remove a Roadwatt obu from this machine'

fail() {
    echo "remove.sh: $*" >&2
    exit 1
}

# A unit's name proves nothing: the server's or a station's may have it too.
runs_the_car() {
    grep -qsF "ExecStart=/opt/roadwatt/$id/current/venv/bin/roadwatt obu run " "$@@"
}

is_installed() {
    runs_the_car "$units/$service" "$home"/*/"$service" ||
        { [ ! -e "$home/current" ] && [ -e "$state/journal.sqlite" ]; }
}

begin() {
    script=$(grep -lsxF "id='$id'" "$root"/opt/roadwatt/remove-*.sh) || true
    if [ -z "$script" ]; then
        is_installed || fail "the obu '$id' is not installed on this machine, so nothing was changed"
        mkdir -p "$home"
        script=$root/opt/roadwatt/remove-$(cut -c1-8 /proc/sys/kernel/random/uuid).sh
        cp "$0" "$home/remove.part" && sync && mv "$home/remove.part" "$script"
    fi
    unit=${script##*/}
    unit=roadwatt-${unit%.sh}.service
    cat >"$units/$unit.part" <<END
[Unit]
$description
StartLimitIntervalSec=0

[Service]
Type=oneshot
ExecStart=sh -c 'test ! -e "$script" || sh "$script" --finish'
ExecStart=rm -f "$units/$unit.part" "$units/$unit" "$units/multi-user.target.wants/$unit"
Restart=on-failure
RestartSec=60

[Install]
WantedBy=multi-user.target
END
    sync && mv "$units/$unit.part" "$units/$unit"
    systemctl enable --quiet "$unit"
    sync
    systemctl start --no-block "$unit"
    echo "$unit is removing it."
}

is_alone() {
    for other in "$units"/roadwatt-*.service; do
        grep -qsxF "$description" "$other" || [ ! -e "$other" ] || return 1
    done
}

finish() {
    case $0 in
    "$root"/opt/roadwatt/remove-*.sh) ;;
    *) fail "--finish is for the unit that --yes starts" ;;
    esac
    if [ -e "$units/$service" ] && ! runs_the_car "$units/$service"; then service=; fi
    # Each before what it could start again.
    own_units="roadwatt-update@@$id.path roadwatt-update@@$id.service $service roadwatt-can@@$id.service"
    for unit in $own_units; do
        [ ! -e "$units/$unit" ] || systemctl stop "$unit"
    done
    for unit in $own_units; do
        rm -rf "$units"/*.wants/"$unit" "$units/$unit.d" "$units/$unit.part" "${units:?}/$unit"
        systemctl reset-failed "$unit" 2>/dev/null || true
    done
    for rules in "$root/etc/udev/rules.d" "$root/etc/polkit-1/rules.d"; do
        rm -f "$rules/70-roadwatt-$id.rules" "$rules/70-roadwatt-$id.rules.part"
    done
    systemctl daemon-reload
    # No unit may outlast its files.
    sync
    rm -rf "$home" "$state"
    # It tells where the car was sent, and cannot be edited.
    if is_alone; then journalctl --quiet --rotate --vacuum-size=1; fi
    sync
    rm "$0"
    sync
}

case ${1:-} in
--yes) begin ;;
--finish) finish ;;
*)
    echo "This deletes '$id' from this machine, with any records that it has yet to upload. Add --yes." >&2
    exit 2
    ;;
esac
