"""Becomes a container's process. Its argument is a file with a `containers.Spec` in JSON, and then comes the command.

It is a program of its own, and imports little, because a process that has threads cannot enter a mount namespace.
"""

import ctypes
import errno
import json
import os
import resource
import sys
from pathlib import Path

CLONE_NEWNS, CLONE_NEWNET = 0x20000, 0x40000000
MS_RDONLY, MS_REMOUNT, MS_BIND, MS_REC, MS_PRIVATE = 1, 32, 1 << 12, 1 << 14, 1 << 18
PR_CAPBSET_DROP, PR_SET_NO_NEW_PRIVS = 24, 38
SCMP_ACT_ERRNO, SCMP_ACT_ALLOW = 0x50000, 0x7FFF0000

libc = ctypes.CDLL(None, use_errno=True)


def call(function: str, *arguments: object) -> None:
    if getattr(libc, function)(*arguments) != 0:
        raise OSError(ctypes.get_errno(), f"{function}{arguments}: {os.strerror(ctypes.get_errno())}")


def mount(source: object, target: object, kind: str = "", flags: int = 0, options: str = "") -> None:
    call("mount", str(source).encode(), str(target).encode(), kind.encode(), ctypes.c_ulong(flags), options.encode())


def mount_root(image: str, scratch: Path) -> Path:
    """A layer over the image, which takes the mount points."""
    mount("tmpfs", scratch, "tmpfs")
    for name in ("upper", "work", "root"):
        (scratch / name).mkdir()
    mount(
        "overlay", scratch / "root", "overlay", 0, f"lowerdir={image},upperdir={scratch}/upper,workdir={scratch}/work"
    )
    return scratch / "root"


def bind(source: str, target: Path, read_only: bool) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if os.path.isdir(source):
        target.mkdir(exist_ok=True)
    else:
        target.touch()
    mount(source, target, flags=MS_BIND)
    if read_only:
        mount("", target, flags=MS_REMOUNT | MS_BIND | MS_RDONLY)


def allow_only(seccomp: ctypes.CDLL, system_calls: list[str]) -> None:
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(SCMP_ACT_ERRNO | errno.EPERM))
    for name in system_calls:
        # A negative number is a call of another architecture.
        if (number := seccomp.seccomp_syscall_resolve_name(name.encode())) >= 0:
            assert seccomp.seccomp_rule_add(rules, SCMP_ACT_ALLOW, number, 0) == 0, name
    assert seccomp.seccomp_load(rules) == 0


def main() -> None:
    file, command = Path(sys.argv[1]), sys.argv[2:]
    spec = json.loads(file.read_text())
    seccomp = ctypes.CDLL("libseccomp.so.2") if spec["system_calls"] else None
    call("setns", os.open(spec["host"]["namespace"], os.O_RDONLY), CLONE_NEWNET)
    call("unshare", CLONE_NEWNS)
    mount("", "/", flags=MS_REC | MS_PRIVATE)
    os.umask(0o022)
    root = mount_root(spec["image"], file.parent / "scratch")
    for target, (source, read_only) in sorted(spec["mounts"].items()):
        bind(source, root / target.lstrip("/"), read_only)
    if spec["read_only"]:
        mount("", root, flags=MS_REMOUNT | MS_BIND | MS_RDONLY)
    capabilities = range(int(Path("/proc/sys/kernel/cap_last_cap").read_text()) + 1)
    # The search of the PATH imports this, which it cannot once Python's own files are out of reach.
    __import__("warnings")
    os.chroot(root)
    os.chdir("/")

    os.umask(spec["umask"])
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for capability in capabilities:
        call("prctl", PR_CAPBSET_DROP, capability, 0, 0, 0)
    call("prctl", PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
    user, group = spec["user"]
    os.setgroups(spec["groups"])
    os.setgid(group)
    os.setuid(user)
    if seccomp:
        allow_only(seccomp, spec["system_calls"])
    os.execvpe(command[0], command, spec["environment"])


if __name__ == "__main__":
    main()
