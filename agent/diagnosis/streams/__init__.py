"""Each stream's one owner, `StreamTable`, and how a question finds its streams there."""
