"""Faults that no machine produces on demand, as a few lines of C++ that a process loads first."""
import os
import subprocess

HEADERS = "".join(f"#include <{name}>\n" for name in ("cerrno", "csignal", "cstdlib", "unistd.h"))


def preloaded(folder, source):
    """The environment variables under which a program has the definitions of the source."""
    library = folder / "fault.so"
    subprocess.run([os.environ.get("CXX", "c++"), "-shared", "-fPIC", "-x", "c++", "-", "-o",
                    library], input=HEADERS + source, text=True, check=True)
    sanitizer = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return {"LD_PRELOAD": str(library), "ASAN_OPTIONS": sanitizer}


def without_locks(folder, number):
    return preloaded(folder, f'extern "C" int flock(int, int) {{ errno = {number}; return -1; }}')


def at_exit(folder, statement):
    return preloaded(folder, f"[[gnu::destructor]] static void last() {{ {statement}; }}")
