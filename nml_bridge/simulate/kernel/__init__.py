"""Code generation: from a lowered `Program` to machine code, through LLVM.

Start at `loops.Kernel`, which emits the time loop and calls the rest:

1. `layout` gives each variable and constant its slots.
2. `schedule` cuts each block of assignments into loops, and `blocks` emits them. `evaluator` and `functions`
   emit the single operations, and `interpolation` reads waveforms. `templates` lets like parts of a large
   model share code, and `threads` shares long loops among threads.
3. `elimination` orders the implicit solve (Hines's method, on a tree), `matrix` lays it out, and `solver`
   emits it. `markov` advances kinetic schemes.
4. `dispatch` tests and fires events, and `queue` delays them.
5. `bdf` takes a step of the adaptive method, and `adaptive_loop` is that method's time loop.
6. `jit` compiles the text, which all of these write through `ir` and `frame`.

Most Python here runs once, and writes IR: `with frame.each(n)` emits a loop, and `a + b` an addition.

The code works on three arrays. The *workspace* has a *slot* for each member of each variable and constant.
The *table* holds fixed lists of integers, such as slots and the indices of links. The *ports* are what Python
and the kernel tell each other. SIMD *lanes* hold the runs of a sweep, in which case a slot has a double for
each; or, in a model with sets, neighbouring members.
"""
