"""The `guardsim` command."""

import signal
import sys

from . import _native


def main() -> None:
    # The command handles Ctrl-C itself, as its executable does.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main([sys.executable, "-m", "guardsim"], sys.argv[1:]))


if __name__ == "__main__":
    main()
