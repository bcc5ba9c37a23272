from pricing_gym.cli.main import main

main()
