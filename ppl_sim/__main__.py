import sys

from ppl_sim.cli import main

if __name__ == "__main__":
    sys.exit(main())
