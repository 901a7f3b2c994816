import sys

from ppl_sim.cli import program

if __name__ == "__main__":
    sys.exit(program())
