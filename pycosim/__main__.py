from pycosim.cli.main import main

main()
