from gpualign.cli.main import main

main()
