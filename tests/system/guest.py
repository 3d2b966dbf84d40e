"""A Debian machine under QEMU, with no network. Commands reach it through QEMU's guest agent."""

import base64
import json
import os
import re
import shlex
import socket
import subprocess
import time
from pathlib import Path

PATIENCE_S = 3600  # only bounds a failure; software emulation on a busy host is a hundred times slower
_POLL_S = 3  # each question takes time from the guest's one processor


class Guest:
    """Boots `base` (see make-image) on a copy of its disk in `folder`, and mounts `folder/files` at /mnt."""

    def __init__(self, base, folder):
        self._folder = folder
        self._qemu = None
        subprocess.run(["cp", "--sparse=always", *base.iterdir(), folder], check=True)
        subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", "files", "files.img", "2G"], cwd=folder, check=True)

    def boot(self):
        with socket.create_server(("127.0.0.1", 0)) as server:
            self._qemu = subprocess.Popen(self._qemu_command(server.getsockname()[1]), cwd=self._folder)
            server.settimeout(60)
            channel, _ = server.accept()
        with channel:
            channel.settimeout(PATIENCE_S)
            self._agent = channel.makefile("rw")
        self.attempt("systemctl is-system-running --wait")
        if not self.run("findmnt --fstab /mnt || true"):  # after a reboot, services need it as they start
            self.append("/etc/fstab", "/dev/vdb /mnt ext4 ro\n")
            self.run("mount /mnt && sync")

    def cut_power(self):
        """Whatever the guest has not synced is lost. The rest is safe in the host's cache."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()
            self._agent.close()
            self._qemu = None

    def attempt(self, script):
        """The exit status, standard output and standard error of a shell script, run as root."""
        arguments = {"path": "/bin/bash", "arg": ["-o", "pipefail", "-c", script], "capture-output": True}
        job = self._ask("guest-exec", arguments)
        start = time.monotonic()
        while not (result := self._ask("guest-exec-status", job))["exited"]:
            waited_s = time.monotonic() - start
            assert waited_s < PATIENCE_S, f"still running: {script}"
            time.sleep(min(0.3 + waited_s / 4, _POLL_S))
        out, err = (base64.b64decode(result.get(key, "")).decode().strip() for key in ("out-data", "err-data"))
        return result.get("exitcode", -1), out, err

    def run(self, script):
        """The output of a script that must succeed."""
        status, out, err = self.attempt(script)
        assert status == 0, f"{script}\nended with {status}:\n{out}\n{err}"
        return out

    def wait_for(self, script, patience_s=900):
        """The output of a script, once it succeeds."""
        deadline = time.monotonic() + patience_s
        while time.monotonic() < deadline:
            status, out, _ = self.attempt(script)
            if status == 0:
                return out
            time.sleep(_POLL_S)
        return self.run(script)

    def write(self, path, text):
        self.run(f"mkdir -p {Path(path).parent} && printf %s {shlex.quote(text)} > {path}")

    def append(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} >> {path}")

    def show(self, unit, key):
        """One property of a systemd unit."""
        return self.run(f"systemctl show --value --property {key} {unit}")

    def logged(self, unit, pattern):
        """A unit's lines in the journal that match, once there is one."""
        return self.wait_for(f"journalctl --unit {unit} --output cat | grep {shlex.quote(pattern)}")

    def checksums(self, *paths):
        """The SHA-256 of each file in or below the paths, by its path."""
        lines = self.run(f"find {' '.join(paths)} -type f -exec sha256sum {{}} +").splitlines()
        return {path: digest for digest, path in (line.split(maxsplit=1) for line in lines)}

    def _ask(self, command, arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._agent, flush=True)
        reply = json.loads(self._agent.readline())
        assert "return" in reply, reply
        return reply["return"]

    def _qemu_command(self, agent_port):
        return shlex.split(
            f"""qemu-system-x86_64 {_accelerator()} -smp 1 -m 4096 -nodefaults -display none -no-reboot
            -kernel vmlinuz -initrd initrd.img
            -append 'root=/dev/vda console=ttyS0 mitigations=off systemd.default_timeout_start_sec=600'
            -drive file=root.img,format=raw,if=virtio,cache=unsafe
            -drive file=files.img,format=raw,if=virtio,readonly=on
            -chardev file,id=console,path=console.log,append=on -serial chardev:console
            -chardev socket,id=agent,host=127.0.0.1,port={agent_port}
            -device virtio-serial -device virtserialport,chardev=agent,name=org.qemu.guest_agent.0
            -device qemu-xhci -chardev null,id=gps -device usb-serial,chardev=gps,always-plugged=on
            -device i6300esb -watchdog-action none -device virtio-rng"""
        )


def _accelerator():
    # Inside another virtual machine /dev/kvm may open, and then never get a kernel started.
    if os.access("/dev/kvm", os.W_OK) and re.search(r"\b(vmx|svm)\b", Path("/proc/cpuinfo").read_text()):
        return "-accel kvm -cpu host"
    return "-accel tcg -cpu Nehalem"  # the oldest that numpy's wheels run on; AVX is slow to emulate
