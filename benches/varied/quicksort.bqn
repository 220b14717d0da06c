# Sorting in place, with loops inside recursion
noise ← •Import "../noise.bqn"
Sort ← {𝕊 a:
  Part ← {low 𝕊 high: low<high ?
    pivot ← high⊑a ⋄ i ← low
    {pivot>𝕩⊑a ? t←i⊑a ⋄ a (𝕩⊑a)⌾(i⊸⊑)↩ ⋄ a t⌾(𝕩⊸⊑)↩ ⋄ i+↩1 ; 0}¨ low+↕high-low
    a ⌽⌾(i‿high⊸⊏)↩
    low 𝕊 i-1 ⋄ (i+1) 𝕊 high
  ; 0}
  0 Part 1-˜≠a
  a
}
•Show +´ (↕1000)×1000↑⌽ Sort ⌊1e6×1 Noise 15e4
