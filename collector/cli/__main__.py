from collector.cli.main import main

main(prog_name="mvpn-collector")
