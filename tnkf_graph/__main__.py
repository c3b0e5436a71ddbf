"""`python -m tnkf_graph` is `tnkf`."""

import sys

from tnkf_graph.cli import main

if __name__ == "__main__":
    sys.exit(main())
