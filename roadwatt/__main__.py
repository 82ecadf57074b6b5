import sys

from roadwatt.cli import main

if __name__ == "__main__":
    sys.exit(main())
