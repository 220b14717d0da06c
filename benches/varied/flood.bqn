# Breadth-first search, with a queue that grows by appending
noise ← •Import "../noise.bqn"
n ← 700
free ← 0.25<1 Noise n×n
Reach ← {𝕊 start:
  depth ← 0⌾(start⊸⊑) (n×n)⥊¯1 ⋄ queue ← ⋈start
  Visit ← {d 𝕊 p: (0≤p)∧p<n×n ? p⊑free ? 0>p⊑depth ? depth d⌾(p⊸⊑)↩ ⋄ queue∾↩p ⋄ 1 ; 0}
  {p←𝕩⊑queue ⋄ (1+p⊑depth) Visit¨ p+⟨1,¯1,n,-n⟩ ⋄ 𝕩+1}•_while_{𝕩<≠queue} 0
  (≠queue)+⌈´depth
}
•Show Reach ⊑/free∧«free
