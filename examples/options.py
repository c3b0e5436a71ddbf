"""The two flags that every example takes."""

import argparse
from pathlib import Path


def parse(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="run at a small size")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for any pictures")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    return args
