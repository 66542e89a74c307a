"""The local integrator: it compiles a flat model to machine code and runs it, once or in a sweep.

Start at `local.run_local`. A model passes through these stages:

1. `recording.plan` checks what is to be recorded, and counts the steps and samples.
2. `lowering` turns the equations, the events and one step of the chosen method into a graph of arithmetic
   operations. The result is a `Program`.
3. `kernel` writes the program as LLVM IR and compiles it. The result is a `Kernel`.
4. `machine.Machine` gives the kernel its memory. `fixed_step` then calls the compiled time loop. `adaptive`
   calls its own from one of the `restarts` to the next, and `lsoda` lets SciPy call the compiled derivatives.
5. `batches.Batches` makes one machine for each batch of runs, and returns a `trace.Trace` for each run.

`reuse` keeps recent kernels, so that a run with other values skips stages 2 and 3.

`sweep` runs a table of parameter values, and `convergence` checks a step by halving it. `resting` finds
steady states, without the kernel. `output_files`, `tables` and `float_format` write results.

A *run* is one simulation with one set of values. Times are in ms, and all else in the model's coherent units.
"""
