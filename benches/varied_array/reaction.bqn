# Reaction and diffusion of two chemicals on a torus
noise ← •Import "../noise.bqn"
Laplace ← 1⊸⌽+¯1⊸⌽+1⊸⌽˘+¯1⊸⌽˘-4⊸×
Step ← {u‿v:
  r ← u×v×v
  ⟨u+(0.16×Laplace u)+(0.035×1-u)-r, v+(0.08×Laplace v)+r-0.1×v⟩
}
•Show ⌊100×+´⥊ ⊑ Step⍟600 ⟨256‿256⥊1, 256‿256⥊0.3×1 Noise 65536⟩
