from mmcodegen.cli import main

main()
