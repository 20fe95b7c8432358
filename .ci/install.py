"""Install the built wheel in an empty environment, and run `test_installed.py` there.

    python .ci/install.py floors    # every dependency at its floor, on the oldest Python found
    python .ci/install.py newest    # the newest of everything, on the newest Python found

The floors are read from pyproject.toml, so a new dependency needs only its `>=` there.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]

# Users have none of the settings that make the project's own tests quick.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("XLA_", "JAX_", "PYTHON", "PYTEST_"))
}
PROBE = "import ensurepip, sys; assert sys.version_info[3] == 'final'; print(*sys.version_info[:3])"


def at_floor(requirement: str) -> str:
    """`name>=1.2` as `name==1.2`, with its extras and its marker."""
    versions, semicolon, marker = requirement.partition(";")
    if ">=" not in versions:
        sys.exit(f"pyproject.toml states no floor for {requirement!r}. Add one with >=.")
    return versions.replace(">=", "==") + semicolon + marker


def pythons() -> dict[tuple[int, ...], Path]:
    """The supported interpreters on the PATH or under pyenv, by version."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    candidates = [Path(sys.executable), *pyenv.glob("versions/3.*/bin/python")]
    for folder in os.get_exec_path():
        named = Path(folder).glob("python3.*")
        candidates += [path for path in named if re.fullmatch(r"python3\.\d+(\.exe)?", path.name)]
    found = {}
    for path in candidates:
        answer = subprocess.run([path, "-c", PROBE], capture_output=True, text=True)
        if answer.returncode == 0:
            found.setdefault(tuple(map(int, answer.stdout.split())), path)
    least = tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split(".")))
    return {version: path for version, path in found.items() if version >= least}


def check(which: str, folder: Path) -> None:
    def run(*command: str | Path) -> None:
        if status := subprocess.run(command, cwd=folder, env=ENVIRONMENT).returncode:
            sys.exit(f"The install at the {which} failed with status {status}: {command[1:]}")

    found = pythons()
    version = min(found) if which == "floors" else max(found)
    print(f"Installing the {which} on Python {'.'.join(map(str, version))}", flush=True)
    run(found[version], "-m", "venv", "environment")
    python = folder / "environment" / ("Scripts" if os.name == "nt" else "bin") / "python"
    pip = [python, "-m", "pip", "--disable-pip-version-check"]
    run(*pip, "wheel", "--quiet", "--no-deps", ROOT)
    # The newest goes without the extra, whose packages could hide a dependency left unstated.
    stated = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["cluster"]]
    pins = map(at_floor, stated) if which == "floors" else []
    run(*pip, "install", "--quiet", "--no-compile", *folder.glob("*.whl"), *pins, "pytest")
    run(*pip, "list", "--format=freeze")
    # Away from the checkout, only the wheel can be imported and no conftest.py is read.
    shutil.copy(ROOT / ".ci" / "test_installed.py", folder)
    run(python, "-m", "pytest", "-q", "test_installed.py")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", choices=["floors", "newest"])
    with tempfile.TemporaryDirectory(prefix="hexjax-") as temporary:
        check(parser.parse_args().which, Path(temporary))
