"""From straight-line arithmetic to machine code, through LLVM."""
