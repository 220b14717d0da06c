# Forces between all pairs of bodies
noise ← •Import "../noise.bqn"
n ← 900
Step ← {x‿y‿u‿v:
  dx ← -⌜˜x ⋄ dy ← -⌜˜y
  r2 ← 0.01+(dx×dx)+dy×dy
  pull ← 1e¯5÷r2×√r2
  u +↩ +˝dx×pull ⋄ v +↩ +˝dy×pull
  ⟨x+0.1×u, y+0.1×v, u, v⟩
}
•Show ⌊1e6× +´ ×˜ ⊑ Step⍟40 ⟨1 Noise n, 5e3 Noise n, n⥊0, n⥊0⟩
