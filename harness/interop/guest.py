"""A Linux guest under QEMU, with no network, whose own FTDI driver runs an emulated FT232."""

import json
import lzma
import os
import re
import select
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MODULES = ("usb-common", "usbcore", "xhci-hcd", "xhci-pci", "usbserial", "ftdi_sio")
INIT = f"""#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
for module in {" ".join(MODULES)}; do insmod /$module.ko; done
stty -echo -onlcr
export NO_COLOR=1
echo "== done 0"
while read -r line; do eval "$line"; echo "== done $?"; done
"""


def fetch_kernel(cache: Path) -> Path:
    """Unpacks Debian's kernel package, and does not install it."""
    if not any(cache.glob("boot/vmlinuz-*")):
        cache.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        needs = subprocess.check_output(["apt-cache", "depends", "linux-image-amd64"], text=True)
        package = re.findall(r"Depends: (linux-image-\S+)", needs)[0]
        subprocess.run(["apt-get", "download", "-qq", package], cwd=cache, check=True)
        archive = next(cache.glob("*.deb"))
        wanted = ["./boot/vmlinuz-*", "*/kernel/drivers/usb"]
        with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", archive], stdout=subprocess.PIPE) as files:
            subprocess.run(["tar", "-x", "--wildcards", *wanted], stdin=files.stdout, cwd=cache, check=True)
        archive.unlink()
    return next(cache.glob("boot/vmlinuz-*"))


def pack(mbspec: Path, cache: Path, folder: Path) -> Path:
    """Makes the guest's only file system."""
    root, image = folder / "root", folder / "initramfs"
    for name in ("bin", "proc", "sys", "dev", "tmp"):
        (root / name).mkdir(parents=True)
    shutil.copy("/bin/busybox", root / "bin")
    subprocess.run(["strip", "-o", root / "bin/mbspec", mbspec], check=True)
    for library in re.findall(r"(/\S+) \(0x", subprocess.check_output(["ldd", mbspec], text=True)):
        (root / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, root / library[1:])
    for module in MODULES:
        found = next(cache.rglob(f"{module}.ko*"))
        code = found.read_bytes()
        (root / f"{module}.ko").write_bytes(lzma.decompress(code) if found.suffix == ".xz" else code)
    (root / "init").write_text(INIT)
    (root / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    with image.open("wb") as output:
        subprocess.run(
            ["cpio", "-o", "-H", "newc", "--quiet"], input=names.encode(), stdout=output, cwd=root, check=True
        )
    return image


class Guest:
    def __init__(self, console: socket.socket, monitor: socket.socket) -> None:
        self.console, self.monitor, self.unread = console, monitor.makefile("rw"), ""
        self.cables: set[str] = set()
        self.monitor.readline()
        self.ask("qmp_capabilities", {})

    def ask(self, command: str, arguments: dict[str, object]) -> None:
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.monitor, flush=True)
        while "event" in (answer := json.loads(self.monitor.readline())):
            pass
        if "error" in answer:
            raise RuntimeError(f"{command}: {answer}")

    def plug(self, serial_number: str, pty: str) -> None:
        if serial_number not in self.cables:
            self.cables.add(serial_number)
            self.ask("chardev-add", {"id": serial_number, "backend": {"type": "serial", "data": {"device": pty}}})
        adapter = {"id": serial_number, "chardev": serial_number, "serial": serial_number}
        self.ask("device_add", {"driver": "usb-serial", **adapter})

    def pull(self, serial_number: str) -> None:
        self.ask("device_del", {"id": serial_number})

    def read_until(self, pattern: str, seconds: float = 600) -> tuple[str, re.Match[str]]:
        deadline = time.monotonic() + seconds
        while not (found := re.search(pattern, self.unread)):
            is_ready = select.select([self.console], [], [], max(0, deadline - time.monotonic()))[0]
            if not is_ready or not (more := os.read(self.console.fileno(), 4096)):
                raise RuntimeError(f"the guest did not print {pattern!r}:\n{self.unread}")
            self.unread += more.decode(errors="replace")
        return self.unread[: found.start()], found

    def start(self, command: str) -> None:
        self.console.sendall(f"{command}\n".encode())

    def finish(self) -> tuple[int, str]:
        """Gives the command's exit status and output."""
        output, found = self.read_until(r"== done (\d+)\r?\n")
        self.unread = self.unread[found.end() :]
        return int(found[1]), output

    def run(self, command: str) -> tuple[int, str]:
        self.start(command)
        return self.finish()


@contextmanager
def boot(mbspec: Path, cache: Path, folder: Path) -> Iterator[Guest]:
    """What the driver asks of the adapters is logged to usb.log in `folder`."""
    kernel = fetch_kernel(cache)
    (console, its_console), (monitor, its_monitor) = socket.socketpair(), socket.socketpair()
    ends = (its_console.fileno(), its_monitor.fileno())
    command: list[str | Path] = [
        *("qemu-system-x86_64", "-accel", "tcg", "-m", "768", "-nodefaults", "-nic", "none", "-display", "none"),
        *("-kernel", kernel, "-initrd", pack(mbspec, cache, folder), "-append", "console=ttyS0 loglevel=1 panic=-1"),
        *("-chardev", f"socket,id=console,fd={ends[0]}", "-serial", "chardev:console", "-no-reboot"),
        *("-chardev", f"socket,id=monitor,fd={ends[1]}", "-mon", "monitor,mode=control"),
        *("-device", "qemu-xhci", "-trace", "usb_serial_handle_control", "-D", folder / "usb.log"),
    ]
    with subprocess.Popen(command, pass_fds=ends, stdin=subprocess.DEVNULL) as qemu:
        its_console.close()
        its_monitor.close()
        try:
            guest = Guest(console, monitor)
            guest.finish()
            yield guest
        finally:
            qemu.kill()
