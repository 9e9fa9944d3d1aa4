"""Runs the Windows build under Wine, with the strict rules of wine_strict.c, against the Linux build's reference slave.

Arguments: the Linux binary, the Windows binary, and a folder for the runs.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from stacks import HERE, PROFILE, Command, expect, serving

# Wine gives the low numbers to the machine's own ports.
PORT = "COM77"
DEVICE = ("stack.toml", "--port", PORT)
ALL = ("--allow", "writes,broadcast,intrusive")
PROGRAM = r"Program Files\mbspec.exe"
RESTORED = "hold their earlier values again"
WINE, WINESERVER = "/usr/lib/wine/wine64", "/usr/lib/wine/wineserver"


@dataclass
class Laptop:
    linux: Path
    folder: Path

    def environment(self) -> dict[str, str]:
        wine = {"WINEPREFIX": f"{self.folder}/wine", "WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml="}
        path = {"WINEPATH": f"Z:{self.folder}/Program Files".replace("/", "\\")}
        return {**os.environ, **wine, **path, "STRICT_EOF": "1", "STRICT_PURGE": "1", "DISPLAY": ""}

    def start(self, *command: str, **variables: str) -> subprocess.Popen[bytes]:
        """The output goes to a file, since Wine's services would hold a pipe open."""
        with (self.folder / "output").open("w") as output:
            environment = self.environment() | variables
            return subprocess.Popen(
                [WINE, *command],
                cwd=self.folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def finish(self, process: subprocess.Popen[bytes]) -> tuple[int, str]:
        return process.wait(600), (self.folder / "output").read_text()

    def mbspec(self, *arguments: str, **variables: str) -> tuple[int, str]:
        return self.finish(self.start(PROGRAM, *arguments, **variables))

    def stop_wine(self) -> None:
        """Ends the processes of this prefix, and no others."""
        for order in ("--kill", "--wait"):
            subprocess.run([WINESERVER, order], env=self.environment(), check=False, timeout=60)

    def memory(self) -> list[str]:
        read: Command = [self.linux, "send", "stack.toml", "--port", "slave.tty", "03", "0000", "007D"]
        lines = subprocess.check_output(read, cwd=self.folder, text=True).splitlines()
        return [line for line in lines if " = " in line]

    def start_writing(self, out: str) -> subprocess.Popen[bytes]:
        """Returns once the slave holds test patterns."""
        log = self.folder / "slave.log"
        known = len(log.read_text())
        run = self.start(PROGRAM, "run", *DEVICE, "--allow", "writes", "--out", out)
        while run.poll() is None and log.read_text()[known:].count("FC 16") < 20:
            time.sleep(0.01)
        return run


def main_job_and_reports(laptop: Laptop) -> None:
    expect(laptop.mbspec("run", "cp341", "--out", "main"), 0, "simulated bus", "compliant")
    expect(laptop.mbspec("report", "main", "--pdf"), 0)
    expect(laptop.mbspec("verify", "main"), 0)
    for report in ("report.html", "junit.xml", "findings.json", "capture.pcapng", "certificate.pdf"):
        assert (laptop.folder / "main" / report).stat().st_size > 0, report
    subprocess.run([laptop.linux, "verify", "main"], cwd=laptop.folder, check=True, stdout=subprocess.DEVNULL)


def serial_run_with_writes(laptop: Laptop) -> None:
    before = laptop.memory()
    expect(laptop.mbspec("run", *DEVICE, *ALL, "--depth", "quick", "--out", "serial"), 0, RESTORED)
    assert before and laptop.memory() == before


def pauses_are_kept(laptop: Laptop) -> None:
    expect(laptop.mbspec("run", *DEVICE, "--only", "timing/gap-far-over-limit/read", "--strict", "--out", "pause"), 0)
    lines = [json.loads(line) for line in (laptop.folder / "pause/run.jsonl").read_text().splitlines()]
    spoilt = next(line for line in lines if line["type"] == "case")["exchanges"][0]
    assert spoilt["received"] == "" and spoilt["sent_us"] - spoilt["start_us"] > 100_000, spoilt


def ctrl_c_restores(laptop: Laptop) -> None:
    before, run = laptop.memory(), laptop.start_writing("interrupted")
    run.send_signal(signal.SIGINT)
    expect(laptop.finish(run), 3, "interrupted", RESTORED)
    assert laptop.memory() == before


def restore_after_a_kill(laptop: Laptop) -> None:
    before, run = laptop.memory(), laptop.start_writing("killed")
    run.kill()
    run.wait()
    laptop.stop_wine()
    assert laptop.memory() != before
    expect(laptop.mbspec("restore", "killed"), 0, RESTORED)
    assert laptop.memory() == before


def port_in_use_in_german(laptop: Laptop) -> None:
    expect(laptop.mbspec("run", *DEVICE, PORT_IN_USE="1"), 3, f"{PORT} is in use by another program")
    expect(laptop.mbspec("run", "stack.toml", "--port", "COM78"), 3, "there is no port COM78")


def exec_and_its_rerun_line(laptop: Laptop) -> None:
    device = rf'".\{PROGRAM}" serve modbus-tcp --tcp 127.0.0.1:{{port}} --fault last-register-dropped'
    options = ("--only", "function/fc16", "--allow", "writes,intrusive", "--out", "exec")
    expect(laptop.mbspec("run", "modbus-tcp", "--exec", device, *options), 1, "FAIL modbus.write-registers")
    rerun = json.loads((laptop.folder / "exec/findings.json").read_text())["causes"][0]["rerun"]
    (laptop.folder / "rerun.bat").write_text(f"{rerun}\r\n")
    expect(laptop.finish(laptop.start("cmd", "/c", "rerun.bat")), 1, "FAIL modbus.write-registers")
    assert "mbspec" not in laptop.finish(laptop.start("tasklist"))[1]


CHECKS = (
    main_job_and_reports,
    serial_run_with_writes,
    pauses_are_kept,
    ctrl_c_restores,
    restore_after_a_kill,
    port_in_use_in_german,
    exec_and_its_rerun_line,
)


def main() -> None:
    linux, windows, folder = (Path(argument).resolve() for argument in sys.argv[1:])
    laptop, programs = Laptop(linux, folder), folder / "Program Files"
    programs.mkdir(parents=True)
    shutil.copy(windows, programs / "mbspec.exe")
    shutil.copy(PROFILE, folder)
    library: Command = ["-shared", HERE / "wine_strict.c", "-o", programs / "bcryptprimitives.dll", "-lntdll"]
    subprocess.run(["x86_64-w64-mingw32-gcc", "-O2", "-Wall", "-Wextra", "-Werror", *library], check=True)
    with serving([linux, "serve", PROFILE, "--pty", folder / "slave.tty"], folder / "slave.log") as (pty, _):
        try:
            mapping = ("reg", "add", r"HKLM\Software\Wine\Ports", "/v", PORT, "/d", os.path.realpath(pty), "/f")
            expect(laptop.finish(laptop.start(*mapping)), 0)
            laptop.stop_wine()
            for check in CHECKS:
                check(laptop)
                print(f"windows: {check.__name__} passed", flush=True)
        finally:
            laptop.stop_wine()


if __name__ == "__main__":
    main()
