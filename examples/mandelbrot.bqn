# Draws the Mandelbrot set. Try it with --jit-stats, and with --jit off.
Escape ← {y 𝕊 x: 2⊑ {a‿b‿n: ⟨x+(a×a)-b×b, y+2×a×b, n+1⟩}•_while_{a‿b‿n: (n<2e4)∧4≥(a×a)+b×b} 0‿0‿0}
Axis ← {count 𝕊 low‿high: low+(high-low)×(↕count)÷count-1}
Draw ← {𝕊: •Out˘ (2‿3‿4‿6‿9‿15‿40‿2e4⍋(23 Axis ¯1.1‿1.1) Escape⌜ 72 Axis ¯2‿0.6)⊏" .:-=+*#@"}
•Out "Drawn in "∾(•Repr ⌈1e3×Draw•_timed@)∾" ms"
