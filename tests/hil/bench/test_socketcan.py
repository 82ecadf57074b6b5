"""An OBU on a real SocketCAN interface: Debian's kernel under QEMU, with the host's files read-only."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# In the order in which they need each other.
MODULES = (
    "virtio_ring virtio virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci netfs fscache"
    " 9pnet 9pnet_virtio 9p can-dev can can-raw vcan"
)
INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod /$module.ko; done
/busybox ip link set lo up
/busybox ip link add dev vcan0 type vcan
/busybox ip link set vcan0 up
/busybox mkdir /host
/busybox mount -t 9p -o trans=virtio,ro,cache=loose,msize=262144 host /host
/busybox mount -t devtmpfs none /host/dev
/busybox mount -t tmpfs none /host/run
/busybox chroot /host /bin/sh -c {command}
/busybox poweroff -f
"""


@pytest.mark.system
def test_an_obu_reads_vcan0(tmp_path, system_tool):
    kernel = system_tool("guest-kernel")
    if not all(map(shutil.which, ("qemu-system-x86_64", "busybox", "cpio"))):
        pytest.skip("needs qemu-system-x86, busybox-static and cpio")
    guest = shlex.join([sys.executable, str(Path(__file__).with_name("socketcan_guest.py"))])
    (root := tmp_path / "root").mkdir()
    (root / "init").write_text(INIT.format(modules=MODULES, command=shlex.quote(f"cd /run && {guest}")))
    (root / "init").chmod(0o755)
    shutil.copy(shutil.which("busybox"), root)
    for module in MODULES.split():
        shutil.copy(next(kernel.rglob(f"{module}.ko")), root)
    names = "\n".join(path.name for path in root.iterdir()).encode()
    archive = subprocess.run(
        ["cpio", "-o", "-H", "newc"], input=names, cwd=root, capture_output=True, check=True
    )
    (tmp_path / "initrd").write_bytes(archive.stdout)
    machine = [
        *["qemu-system-x86_64", "-accel", "tcg", "-m", "512", "-nographic", "-no-reboot", "-nic", "none"],
        *["-kernel", next(kernel.glob("boot/vmlinuz-*")), "-initrd", tmp_path / "initrd"],
        *["-cpu", "max", "-append", "console=ttyS0 quiet panic=-1"],
        *["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"],
    ]
    console = subprocess.run(machine, stdin=subprocess.DEVNULL, capture_output=True, timeout=500).stdout
    assert "the OBU ended with 0 and logged 61.5 %" in console.decode(errors="replace")
