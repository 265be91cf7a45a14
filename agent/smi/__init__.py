"""The MIB language: syntaxes, how a module is declared, and the SMI files with their writer."""
