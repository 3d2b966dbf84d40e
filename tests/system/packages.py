"""The packages on the host: today's, and those of a release."""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE, RELEASE_COMMIT = "0.2.0", "77a74fb"
ROOT = Path(__file__).parents[2]
DIST, BUILD = ROOT / "dist", ROOT / "build" / "system"


def copy_packages(source, folder):
    """Under names without their versions, and not compressed, since an emulated guest is slow to undo that."""
    folder.mkdir()
    for package in source.glob("geotdoa-*.deb"):
        script = 'ar x "$1" && gunzip data.tar.gz && ar rc "$2" debian-binary control.tar.gz data.tar'
        with tempfile.TemporaryDirectory() as scratch:
            copy = folder / f"{package.name.partition('_')[0]}.deb"
            subprocess.run(["sh", "-c", script, "sh", package, copy], cwd=scratch, check=True)


def released_packages():
    """The folder with the packages of the last release, which its own script builds once."""
    tree = BUILD / RELEASE
    if len(list(tree.glob("dist/*.deb"))) != 2:
        shutil.rmtree(tree, ignore_errors=True)
        tree.mkdir(parents=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE_COMMIT])
        subprocess.run(["tar", "--extract"], input=archive, cwd=tree, check=True)
        # lintian takes minutes, and a newer one may refuse what was right at the time.
        subprocess.run(
            ["bash", "-c", "lintian() { :; }; export -f lintian; packaging/build-debs"], cwd=tree, check=True
        )
    return tree / "dist"


@contextmanager
def unpacked_center(package):
    """A function that gives the output of a center package's command on the host, which is much faster."""
    with tempfile.TemporaryDirectory() as root:
        subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
        python = Path(root, "usr/lib/geotdoa-center/bin/python")  # a relative link to Debian's
        python.resolve().symlink_to(Path("/usr/bin", python.resolve().name))
        command = python, "-I", f"{root}/usr/bin/geotdoa-center"
        yield lambda *words: subprocess.check_output([*command, *words], text=True)
