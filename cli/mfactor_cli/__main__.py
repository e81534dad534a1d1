from mfactor_cli.main import main

main()
