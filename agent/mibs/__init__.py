"""One declaration for each MIB module, over `facts`. `catalogue` lists them."""
